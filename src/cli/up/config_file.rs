//! The configuration file. Each key is turned into its flag, so the two cannot drift apart.

use std::error::Error as _;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction};
use toml::de::{DeTable, DeValue};

use super::{Args, values};
use crate::cli::{Failure, text};

/// Room for the most prefixes that a node may announce, in UTF-16 and with comments.
const MAX_FILE: usize = 1 << 20;
/// The similarity from which a key is suggested, as clap has it for flags.
const MIN_SIMILARITY: f64 = 0.7;

/// What is wrong, and at which bytes.
type Flaw = (Range<usize>, String);

/// The control socket that the file names.
pub(in crate::cli) fn socket(path: &Path) -> Result<Option<PathBuf>, Failure> {
    Ok(read(path)?.socket)
}

pub(super) fn read(path: &Path) -> Result<Args, Failure> {
    let text = text::read(path, "config file", MAX_FILE)?;
    let mut args = parse(&text).map_err(|(line, flaw)| {
        Failure::usage(format!("{}, line {line}: {flaw}", path.display()))
    })?;
    // A file means the same from whichever directory the daemon is started.
    for named in [&mut args.key_file, &mut args.socket, &mut args.state_dir]
        .into_iter()
        .flatten()
    {
        *named = path.parent().unwrap_or(path).join(&named);
    }
    Ok(args)
}

/// The settings, or the line of the first flaw and what it is.
pub(in crate::cli) fn parse(text: &str) -> Result<Args, (usize, String)> {
    // Text pasted from a web page has no-break spaces, which TOML allows only within strings.
    let plain = text.replace(|c: char| c.is_whitespace() && !c.is_ascii(), " ");
    let text = if DeTable::parse(text).is_ok() {
        text
    } else {
        &plain
    };
    settings(text).map_err(|(span, flaw)| {
        let line = 1 + text
            .bytes()
            .take(span.start)
            .filter(|byte| *byte == b'\n')
            .count();
        (line, flaw)
    })
}

fn settings(text: &str) -> Result<Args, Flaw> {
    let table = DeTable::parse(text).map_err(|error| {
        let flaw = format!("{}; write TOML, as in name = \"laptop\"", error.message());
        (error.span().unwrap_or_default(), flaw)
    })?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let command = Args::command();
    let (mut args, mut seen) = (Args::default(), Vec::new());
    for (key, value) in entries {
        let at_key = |flaw| (key.span(), flaw);
        let (name, flag) = find_flag(&command, key.get_ref()).map_err(at_key)?;
        if seen.contains(&name) {
            return Err(at_key(format!("{name} is set twice; remove one")));
        }
        seen.push(name);
        let items = match (value.get_ref(), flag.get_action()) {
            (DeValue::Array(items), ArgAction::Append) => items.iter().collect(),
            _ => vec![value],
        };
        let mut words = Vec::new();
        for item in items {
            let at_item = |flaw| (item.span(), format!("bad value for {name}: {flaw}"));
            let word = word(name, flag, item.get_ref()).map_err(at_item)?;
            Args::from_words(&word).map_err(|error| at_item(reason(&error)))?;
            words.extend(word);
        }
        let given = Args::from_words(words).map_err(|error| at_key(reason(&error)))?;
        if (given.open || args.open) && (given.key_file.is_some() || args.key_file.is_some()) {
            return Err(at_key(
                "key-file and open exclude each other; remove one".into(),
            ));
        }
        args = args.or(given);
    }
    Ok(args)
}

fn flags(command: &clap::Command) -> impl Iterator<Item = (&str, &Arg)> {
    let named = command
        .get_arguments()
        .filter_map(|flag| Some((flag.get_long()?, flag)));
    named.filter(|(name, _)| *name != "config")
}

fn find_flag<'a>(command: &'a clap::Command, key: &str) -> Result<(&'a str, &'a Arg), String> {
    let wanted = key.trim().to_lowercase().replace('_', "-");
    flags(command)
        .find(|(name, _)| *name == wanted)
        .ok_or_else(|| {
            // Likeness takes quadratic time, and a real slip is short.
            let start: String = wanted.chars().take(64).collect();
            let likeness = flags(command).map(|(name, _)| (strsim::jaro(name, &start), name));
            match likeness.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((MIN_SIMILARITY.., name)) => {
                    format!("unknown key `{start}`; did you mean `{name}`?")
                }
                _ => format!(
                    "unknown key `{start}`; the keys are the flags that `ukai up --help` lists"
                ),
            }
        })
}

/// The word on a command line that means the same, if any.
fn word(name: &str, flag: &Arg, value: &DeValue<'_>) -> Result<Option<String>, String> {
    let text = match value {
        DeValue::String(text) => text.trim().to_owned(),
        DeValue::Boolean(on) => on.to_string(),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map_err(|error| error.to_string())?
            .to_string(),
        _ => return Err("write one string, number, true or false".into()),
    };
    if flag.get_action().takes_values() {
        return Ok(Some(format!("--{name}={text}")));
    }
    let on = values::switch(&text).map_err(|_| "use true or false")?;
    Ok(on.then(|| format!("--{name}")))
}

fn reason(error: &clap::Error) -> String {
    error
        .source()
        .map_or_else(|| "it must not be empty".into(), ToString::to_string)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(words: &str) -> Args {
        Args::from_words(words.split_whitespace()).unwrap()
    }

    #[test]
    fn a_file_means_what_its_flags_mean() {
        let file = "open\u{a0}= true\nPort = 7_000\npeer = ['a:1', ' b:2 ']\ninterface = 'wlan0'\n\
                    lmr = 1.5\noffload = false\naccept_default_route = true\ndetour = 'One-Table'";
        let flags = "--open --port 7000 --peer a:1 --peer b:2 --interface wlan0 \
                     --lmr 1.5 --offload off --accept-default-route --detour one-table";
        assert_eq!(parse(file), Ok(line(flags)));
    }

    #[test]
    fn flags_win() {
        let file =
            parse("open = true\nport = 1\npeer = ['a:1']\nname = 'n'\naccept-default-route = true");
        let flags = "--key-file k --port 2 --peer b:2 --accept-default-route=off";
        assert_eq!(
            line(flags).or(file.unwrap()),
            line(&format!("{flags} --name n"))
        );
    }

    #[test]
    fn a_flaw_is_named_with_its_line_and_cure() {
        for (file, line, words) in [
            (
                "open = true\n\nintreface = 'a'",
                3,
                "did you mean `interface`?",
            ),
            ("zzz = 1", 1, "ukai up --help"),
            ("config = 'other.toml'", 1, "unknown key"),
            ("peer = [\n'a:1',\n'b:x',\n]", 3, "HOST:PORT"),
            ("\nwillingness = 9", 2, "0..=7"),
            ("port = [1, 2]", 1, "one string"),
            ("port = 1\nPORT = 2", 2, "twice"),
            ("key-file = 'k'\nopen = true", 2, "exclude"),
            ("open = true\nname = laptop", 2, "write TOML"),
        ] {
            let flaw = parse(file).unwrap_err();
            assert!(flaw.0 == line && flaw.1.contains(words), "{file}: {flaw:?}");
        }
    }

    #[test]
    fn the_example_shows_every_key_with_a_valid_value() {
        let example = include_str!("../../../contrib/ukai.toml");
        assert_eq!(parse(example), Ok(Args::default()));
        for (name, _) in flags(&Args::command()) {
            let start = format!("#{name} = ");
            let setting = example
                .lines()
                .find(|line| line.starts_with(&start))
                .expect(name);
            assert_ne!(parse(&setting[1..]).unwrap(), Args::default(), "{setting}");
        }
    }
}
