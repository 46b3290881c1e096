//! `tertium run`.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use serde::{Deserialize, Serialize};

use super::Console;
use super::arguments::{Inputs, Shown, parse_duration};
use super::children::Children;
use super::console::{print, written};
use super::group::Cluster;
use super::overwrite::ReadFiles;
use super::relations::Relations;
use crate::analysis::{Checked, Selection};
use crate::api::{Model, Program, Session};
use crate::base::{Error, Result, Truth};
use crate::checkpoint::Settings;
use crate::dataflow::Effort;
use crate::input::data_files;
use crate::output::{Format, ResultNames, Staging, Style, write_directory};
use crate::rows::peak_memory;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tertium run game.lp -F facts\n  tertium run game.lp -i move=moves.csv --query 'win(X)'\n  tertium run game.lp -F facts -D results --processes 4"
)]
pub struct Run {
    #[command(flatten)]
    shown: Shown,
    /// Print only the numbers of true and undefined atoms
    #[arg(long)]
    count: bool,
    /// Write each predicate's true and undefined atoms to files here, and print the counts
    #[arg(short = 'D', long = "output", value_name = "DIR")]
    output: Option<PathBuf>,
    /// The format of the output [default: csv with -D, and else lp]
    #[arg(long, value_enum, value_name = "F")]
    format: Option<Format>,
    /// Write CSV in which spreadsheets take no text for a formula
    #[arg(long)]
    spreadsheet: bool,
    /// Write times, memory and sizes to this file, as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Save progress in this directory, from which the same command resumes
    #[arg(long, value_name = "DIR")]
    pub checkpoint: Option<PathBuf>,
    /// How often progress is saved [default: 1m]
    #[arg(long, value_name = "TIME", requires = "checkpoint", value_parser = parse_duration)]
    checkpoint_every: Option<Duration>,
    #[command(flatten)]
    pub inputs: Inputs,
    #[command(flatten)]
    pub cluster: Cluster,
}

impl Run {
    pub fn execute(self, console: &Console) -> Result<()> {
        let mut style = self.style()?;
        let output = format!("{:?}", (self.count, self.output.is_some(), style.format, style.spreadsheet));
        let terms = vec![
            ("command", "run".to_owned()),
            ("options --show and --query", format!("{:?}", self.shown)),
            ("options --count, -D, --format and --spreadsheet", output),
            ("option --checkpoint", self.checkpoint.is_some().to_string()),
        ];
        let (program, mut session, children) = self.cluster.start(&self.inputs, console, terms)?;
        if self.format.is_none() && self.output.is_none() {
            style.notation = program.checked.dialect.notation();
        }
        session.checkpoint = self.checkpoint_settings(&program, &session);
        self.compute(&program, &session, children, style, console)?;
        session.remove_checkpoint();
        Ok(())
    }

    fn checkpoint_settings(&self, program: &Program, session: &Session) -> Option<Settings> {
        let directory = self.checkpoint.clone()?;
        let named = vec![
            ("options --show and --query", format!("{:?}", self.shown)),
            ("options -F and -i", self.inputs.named_facts()),
        ];
        let key = self.cluster.terms(program, &session.options, &self.inputs.syntax().defines, named);
        Some(Settings { directory, interval: self.checkpoint_every.unwrap_or(Duration::from_secs(60)), key })
    }

    fn compute(
        &self,
        program: &Program,
        session: &Session,
        children: Option<Children>,
        style: Style,
        console: &Console,
    ) -> Result<()> {
        let selection = self.shown.selection(program)?;
        let directory = self.output.as_deref().unwrap_or(Path::new("."));
        let is_native = self.count || self.format.is_some() || self.spreadsheet || selection.query.is_some();
        if let Some(relations) = Relations::new(&program.checked, &selection, directory).filter(|_| !is_native) {
            let printed =
                session.guard(|| self.write_relations(&relations, &program.checked, &selection, session, console))?;
            children.map_or(Ok(()), Children::wait)?;
            return written(io::stdout().write_all(&printed)).map(drop);
        }
        session.guard(|| {
            // What cannot be written is better found before the work than after it.
            let stats = self.stats.as_deref().filter(|_| session.peers.process == 0);
            let names = ResultNames {
                predicates: selection.predicates(&program.checked),
                format: style.format,
                files: Vec::new(),
            };
            self.protect_inputs(&program.checked, &selection, session, &names)?;
            let staging = self.output.as_deref().map(|directory| stage(directory, console)).transpose()?;
            stats.map(check_writable).transpose()?;
            let prints_atoms = !self.count && staging.is_none() && !is_ground(&selection);
            let model = session.solve(&program.checked, &self.inputs.facts(), &selection, prints_atoms)?;
            // The process is about to end, which frees it faster.
            let model = ManuallyDrop::new(model);

            let start = Instant::now();
            let counts = total_counts(&model, session);
            console.control.set_activity("writing the model".to_owned());
            let staged = staging
                .as_ref()
                .map(|staging| write_directory(&model.shown, style, &model.decoder, staging, &session.peers))
                .transpose()?;
            session.check_warnings()?;
            console.end_progress();
            if prints_atoms && session.peers.process == 0 {
                let mut out = io::BufWriter::new(io::stdout());
                written(model.print(style, &mut out)?.and_then(|()| out.flush()))?;
            }
            write_stats(stats, report(&model, session, start.elapsed()))?;
            match staging.zip(staged) {
                Some((staging, files)) => staging.publish(files, &names, &session.peers)?,
                None => session.peers.finish(),
            }
            children.map_or(Ok(()), Children::wait)?;
            if prints_atoms || session.peers.process > 0 {
                Ok(())
            } else {
                print(&self.summary(&model, &counts, &selection))
            }
        })
    }

    /// Process 0 writes each relation whole. Returns what is to be printed.
    fn write_relations(
        &self,
        relations: &Relations<'_>,
        program: &Checked,
        selection: &Selection,
        session: &Session,
        console: &Console,
    ) -> Result<Vec<u8>> {
        let is_first = session.peers.process == 0;
        let names = ResultNames { predicates: Vec::new(), format: Format::Csv, files: relations.files() };
        self.protect_inputs(program, selection, session, &names)?;
        let directory = self.output.as_deref().unwrap_or(Path::new("."));
        let staging = (!names.files.is_empty()).then(|| stage(directory, console)).transpose()?;
        let stats = self.stats.as_deref().filter(|_| is_first);
        stats.map(check_writable).transpose()?;
        let model = session.solve(program, &self.inputs.facts(), selection, true)?;
        let start = Instant::now();
        let (files, printed) = if is_first { relations.write(&model, staging.as_ref())? } else { Default::default() };
        session.check_warnings()?;
        console.end_progress();
        write_stats(stats, report(&model, session, start.elapsed()))?;
        match staging {
            Some(staging) => staging.publish(files, &names, &session.peers)?,
            None => session.peers.finish(),
        }
        Ok(printed)
    }

    fn protect_inputs(
        &self,
        program: &Checked,
        selection: &Selection,
        session: &Session,
        names: &ResultNames,
    ) -> Result<()> {
        if self.output.is_none() && self.stats.is_none() && names.files.is_empty() {
            return Ok(());
        }
        let mut paths = data_files(program, &selection.wanted(program), &self.inputs.facts(), session.control())?;
        paths.extend(program.sources.iter().map(|source| PathBuf::from(&source.name)));
        paths.extend(self.inputs.programs.iter().chain(self.cluster.files()).cloned());
        let read = ReadFiles::new(paths);
        if let Some(stats) = &self.stats {
            read.refuse_file("--stats", stats)?;
        }
        for file in &names.files {
            read.refuse_file("`.output`", &self.output.as_deref().unwrap_or(Path::new(".")).join(file))?;
        }
        self.output.as_ref().map_or(Ok(()), |directory| read.refuse_results(directory, names))
    }

    fn style(&self) -> Result<Style> {
        let format =
            self.format.unwrap_or(if self.output.is_some() || self.spreadsheet { Format::Csv } else { Format::Lp });
        match format {
            Format::Parquet if self.output.is_none() => {
                Err(Error::usage("--format parquet needs a directory to write to: add -D DIR"))
            }
            Format::Lp | Format::Jsonl | Format::Parquet if self.spreadsheet => {
                Err(Error::usage("--spreadsheet applies only to csv and tsv"))
            }
            _ => Ok(Style { spreadsheet: self.spreadsheet, ..Style::plain(format) }),
        }
    }

    /// The counts, or the one word that answers a ground query.
    fn summary(&self, model: &Model, counts: &[(usize, usize)], selection: &Selection) -> String {
        let mut text = String::new();
        for (predicate, (known, open)) in model.predicates().zip(counts) {
            let _ = if is_ground(selection) && !self.count && self.output.is_none() {
                writeln!(text, "{}", Truth::of_counts((*known, *open)))
            } else {
                writeln!(text, "{predicate}: {known} true, {open} undefined")
            };
        }
        text
    }
}

fn is_ground(selection: &Selection) -> bool {
    selection.names.is_empty() && selection.query.as_ref().is_some_and(|(atom, _)| atom.is_ground())
}

fn stage(directory: &Path, console: &Console) -> Result<Staging> {
    let staging = Staging::new(directory)?;
    let path = staging.path();
    // A thread that is still writing may add a file while the first attempt runs.
    console.at_exit(move |_| drop(std::fs::remove_dir_all(&path).or_else(|_| std::fs::remove_dir_all(&path))));
    Ok(staging)
}

fn write_stats(path: Option<&Path>, report: String) -> Result<()> {
    path.map_or(Ok(()), |path| std::fs::write(path, report).map_err(|cause| Error::unwritable(path, cause)))
}

fn check_writable(path: &Path) -> Result<()> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    rustix::fs::access(if path.exists() { path } else { directory }, rustix::fs::Access::WRITE_OK)
        .map_err(|cause| Error::unwritable(path, cause))
}

/// Each shown predicate's true and undefined atoms, on all processes.
fn total_counts(model: &Model, session: &Session) -> Vec<(usize, usize)> {
    let own: Vec<(usize, usize)> =
        model.shown.iter().map(|(_, extension)| crate::engine::batch::sizes(extension)).collect();
    let add = |total: Vec<(usize, usize)>, more: Vec<(usize, usize)>| {
        total.iter().zip(more).map(|(total, more)| (total.0 + more.0, total.1 + more.1)).collect()
    };
    session.peers.all_gather(own).into_iter().reduce(add).unwrap_or_default()
}

#[derive(Serialize, Deserialize)]
struct ProcessReport {
    peak_memory_bytes: usize,
    spilled_bytes: u64,
    sent_bytes: u64,
    facts: u64,
    workers: Vec<Effort>,
}

fn report(model: &Model, session: &Session, writing: Duration) -> String {
    let control = session.control();
    let processes = session.peers.all_gather(ProcessReport {
        peak_memory_bytes: peak_memory(),
        spilled_bytes: model.decoder.store.spilled_bytes(),
        sent_bytes: control.traffic.bytes_sent(),
        facts: control.facts_loaded.load(std::sync::atomic::Ordering::Relaxed),
        workers: model.efforts.clone(),
    });
    let report = serde_json::json!({
        "seconds": {
            "loading": model.loading.as_secs_f64(),
            "reasoning": model.reasoning.as_secs_f64(),
            "writing": writing.as_secs_f64(),
        },
        "peak_memory_bytes": processes.iter().map(|process| process.peak_memory_bytes).max(),
        "resumed": model.is_resumed,
        "workers": model.decoder.threads,
        "processes": processes,
        "components": model.components,
    });
    format!("{report:#}\n")
}
