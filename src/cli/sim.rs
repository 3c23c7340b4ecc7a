//! `ukai sim`.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::table::Table;
use super::{Failure, output, text};
use crate::sim::experiment::detour::Detour;
use crate::sim::experiment::lbsr::Lbsr;
use crate::sim::experiment::lmr::Lmr;
use crate::sim::experiment::odmrp::Odmrp;
use crate::sim::experiment::olsr::{etx::Etx, mpr::Mpr};
use crate::sim::experiment::scenes::{Fade, Flags, Jam, Room, Walk};
use crate::sim::experiment::{Experiment, Trials, within};
use crate::sim::map;
use crate::sim::plot::{self, Panel};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Runs and output")]
    common: Common,
}

#[derive(Debug, clap::Args)]
struct Common {
    /// One seed always gives one result
    #[arg(long, global = true, value_name = "N", default_value = "1")]
    seed: u64,
    /// How often each case is repeated, with another layout where layouts are random
    #[arg(long, global = true, value_name = "N", value_parser = within(1_u32, 10_000))]
    runs: Option<u32>,
    /// Threads to spread the runs over [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = within(1_usize, 256))]
    threads: Option<usize>,
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
    /// Also draw the result, as SVG
    #[arg(long, global = true, value_name = "FILE")]
    plot: Option<PathBuf>,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Let a mesh settle on a map, and try pairs of its nodes
    Map {
        /// A NetJSON NetworkGraph, or a meshviewer or meshnet-lab map, of at most 2,000 nodes and 10,000 links
        file: PathBuf,
        #[command(flatten)]
        options: map::Options,
    },
    /// Send ten flows in a room where all nodes share one Wi-Fi channel
    Room(Flags<Room>),
    /// Send ten flows among Wi-Fi nodes that walk or drive about
    Walk(Flags<Walk>),
    /// Send ten flows over Wi-Fi links that fade
    Fade(Flags<Fade>),
    /// Send one flow across a field of Wi-Fi nodes, past a jammer
    #[group(skip)]
    Jam {
        #[command(flatten)]
        scene: Flags<Jam>,
        /// Also draw the first layout, with the paths that each mode took, as SVG
        #[arg(long, value_name = "FILE")]
        paths: Option<PathBuf>,
    },
    /// Compare the detour modes on a field with a jammer in the middle
    #[group(skip)]
    Detour {
        #[command(flatten)]
        experiment: Detour,
        /// Also draw the first layout, with the paths that each mode took, as SVG
        #[arg(long, value_name = "FILE", conflicts_with = "model")]
        paths: Option<PathBuf>,
    },
    /// Measure what OLSR's multipoint relays and ETX gain
    #[command(subcommand)]
    Olsr(Olsr),
    /// Compare ETX alone with LMR's clamp, on overloaded radios
    Lmr(Lmr),
    /// Compare searches for routes over one-way links, among radios of unequal range
    Lbsr(Lbsr),
    /// Compare flooding, plain ODMRP and support groups, on moving nodes
    Odmrp(Odmrp),
}

#[derive(Debug, Subcommand)]
enum Olsr {
    /// Compare a flood by multipoint relays with one by every node
    Mpr(Mpr),
    /// Compare paths by ETX with paths by hop count, over links that fade
    Etx(Etx),
}

pub(super) fn run(Args { command, common }: Args) -> Result<(), Failure> {
    check_picture(common.plot.as_deref())?;
    rayon::ThreadPoolBuilder::new()
        .num_threads(common.threads.unwrap_or(0))
        .build_global()
        .map_err(|error| {
            Failure::failed(format!("cannot start threads: {error}; lower --threads"))
        })?;
    // It shows only if standard error is a terminal.
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
    let trials = Trials {
        seed: common.seed,
        runs: common.runs,
        progress: ProgressBar::no_length()
            .with_style(style.map_err(Failure::failed)?)
            .with_finish(ProgressFinish::AndClear),
    };
    match command {
        Command::Map { file, options } => run_map(&file, &options, &trials, &common),
        Command::Room(scene) => run_experiment(&scene, &trials, &common),
        Command::Walk(scene) => run_experiment(&scene, &trials, &common),
        Command::Fade(scene) => run_experiment(&scene, &trials, &common),
        Command::Jam { scene, paths } => {
            check_picture(paths.as_deref())?;
            run_experiment(&scene, &trials, &common)?;
            draw(paths.as_deref(), Flags::<Jam>::TITLE, || {
                scene.paths(&trials)
            })
        }
        Command::Detour { experiment, paths } => {
            check_picture(paths.as_deref())?;
            run_experiment(&experiment, &trials, &common)?;
            draw(paths.as_deref(), Detour::TITLE, || {
                experiment.paths(&trials)
            })
        }
        Command::Olsr(Olsr::Mpr(experiment)) => run_experiment(&experiment, &trials, &common),
        Command::Olsr(Olsr::Etx(experiment)) => run_experiment(&experiment, &trials, &common),
        Command::Lbsr(experiment) => run_experiment(&experiment, &trials, &common),
        Command::Odmrp(experiment) => run_experiment(&experiment, &trials, &common),
        Command::Lmr(experiment) => run_experiment(&experiment, &trials, &common),
    }
}

fn run_experiment<E: Experiment>(
    experiment: &E,
    trials: &Trials,
    common: &Common,
) -> Result<(), Failure> {
    let results = trials.run(experiment);
    trials.progress.finish_and_clear();
    let title = format!("{} (runs: {})", E::TITLE, results.runs);
    if common.json {
        output::print_json(&results)?;
    } else {
        let key = if results.runs > 1 {
            "; ± is the 95% confidence interval"
        } else {
            ""
        };
        output::print(&format!("{title}{key}\n"))?;
        for rows in results.tables() {
            let mut table = Table::default();
            rows.iter().for_each(|row| table.row(row));
            output::print(&format!("\n{table}"))?;
        }
    }
    draw(common.plot.as_deref(), &title, || results.charts())
}

fn run_map(
    file: &Path,
    options: &map::Options,
    trials: &Trials,
    common: &Common,
) -> Result<(), Failure> {
    let text = text::read(file, "map", map::MAX_BYTES)?;
    let report = map::Report::new(&text, options, trials)
        .map_err(|error| Failure::failed(format!("map {}: {error}", file.display())))?;
    trials.progress.finish_and_clear();
    if common.json {
        output::print_json(&report)?;
    } else {
        output::print(&summary(&report).to_string())?;
    }
    let title = format!(
        "A map of {} nodes and {} links (runs: {})",
        report.nodes, report.links, report.runs
    );
    draw(common.plot.as_deref(), &title, || report.charts())
}

fn summary(report: &map::Report) -> Table {
    let map::Report { nodes, .. } = report;
    let of = |part, whole, what| format!("{part} of {whole} {what}");
    let cost = report
        .cost_ratio
        .map(|ratio| format!("{ratio:.3} times the best, on average"));
    let settled = report
        .settling_time_s
        .map(|seconds| format!("{seconds:.2} s"));
    let control = report
        .control_bytes_per_node_s
        .map(|bytes| format!("{bytes:.0} bytes a node and second"));
    let mut table = Table::default();
    for (name, value) in [
        ("nodes", nodes.to_string()),
        ("links", report.links.to_string()),
        (
            "joined",
            of(
                report.pairs_joined,
                nodes * (nodes - 1),
                "pairs, by usable links",
            ),
        ),
        (
            "delivered",
            of(report.pairs_delivered, report.pairs_tried, "pairs tried"),
        ),
        (
            "routed",
            of(
                report.pairs_routed,
                report.pairs_two_way,
                "tried pairs with a two-way path",
            ),
        ),
        ("path cost", cost.unwrap_or_default()),
        ("settled in", settled.unwrap_or_default()),
        ("control", control.unwrap_or_default()),
    ] {
        table.row([name, &value]);
    }
    table
}

/// Finds the likely faults of a picture's path before the minutes of simulation, not after.
fn check_picture(path: Option<&Path>) -> Result<(), Failure> {
    let Some(path) = path else { return Ok(()) };
    let name = path.display();
    if path
        .extension()
        .is_some_and(|ending| !ending.eq_ignore_ascii_case("svg"))
    {
        return Err(Failure::usage(format!(
            "pictures are SVG, which {name} is not; end its name with .svg"
        )));
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    if path.is_dir() || folder.is_some_and(|folder| !folder.is_dir()) {
        return Err(Failure::failed(format!(
            "cannot write {name}; name a file in a folder that exists"
        )));
    }
    Ok(())
}

fn draw<P: Panel>(
    path: Option<&Path>,
    title: &str,
    panels: impl FnOnce() -> Vec<P>,
) -> Result<(), Failure> {
    let Some(path) = path else { return Ok(()) };
    let svg = plot::sheet(title, &panels()).map_err(Failure::failed)?;
    std::fs::write(path, svg).map_err(|error| {
        Failure::failed(format!(
            "cannot write {}: {error}; name another file",
            path.display()
        ))
    })
}
