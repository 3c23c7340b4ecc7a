//! Wrong usage, and what is generated from the command tree.

use crate::{filter, stdout, ukai};

#[test]
fn wrong_usage_exits_with_2() {
    for args in [
        &[][..],
        &["stats"],
        &["capture"],
        &["topology", "--format", "png"],
    ] {
        let output = ukai(args).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{args:?}");
        assert!(output.stdout.is_empty() && !output.stderr.is_empty());
    }
}

#[test]
fn bash_accepts_the_completions() {
    let script = stdout(ukai(&["completions", "bash"]).output().unwrap());
    let registered = filter("bash", &[], &(script + "complete -p ukai\n"));
    assert!(registered.contains("-F _ukai"));
}

#[test]
fn every_command_has_a_man_page_and_is_in_the_manual() {
    let directory = tempfile::tempdir().unwrap();
    stdout(ukai(&["manual"]).arg(directory.path()).output().unwrap());
    let help = stdout(ukai(&["--help"]).output().unwrap());
    let commands: Vec<_> = (help.lines())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|word| word.starts_with(char::is_alphabetic) && *word != "help")
        .collect();
    assert!(commands.contains(&"status"), "{help}");
    for command in commands {
        assert!(
            directory.path().join(format!("ukai-{command}.1")).exists(),
            "{command}"
        );
        let manual = include_str!("../../docs/commands.md");
        assert!(manual.contains(&format!("`ukai {command}")), "{command}");
    }
}
