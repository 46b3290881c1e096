//! Loading all of a run's facts, on every worker of every process.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use encoding_rs::Encoding;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::blocks::Block;
use super::decode::Seen;
use super::discover::{Discovery, feeds_nothing};
use super::file::DataFile;
use super::formats::read_statements;
use super::parts::find_first_parts;
use super::sink::{Kind, Sink};
use super::task::{MIXED_HINT, Settings, Task};
use super::{Facts, ReadOptions, RowWriter};
use crate::analysis::Checked;
use crate::analysis::constant::count;
use crate::analysis::link::Wanted;
use crate::analysis::suggest::nearest;
use crate::base::{Diagnostic, Error, MAX_ARITY, Result, Signature, Truth};
use crate::cluster::Peers;
use crate::rows::{Dictionary, Run, Store, Wave};
use crate::syntax::ast::{Statement, StatementKind};

/// The task number of facts that come from no file.
const IN_MEMORY: usize = usize::MAX;

pub struct Loader<'a> {
    pub program: &'a Checked,
    pub wanted: &'a Wanted,
    pub options: &'a ReadOptions,
    /// Whether each process has files of its own, instead of a share of the same ones.
    pub local_inputs: bool,
    pub threads: usize,
    pub cores: usize,
    pub peers: &'a Peers,
    pub store: &'a Arc<Store>,
    pub dictionary: &'a Dictionary,
}

pub struct Loaded {
    /// Each worker's unsorted rows.
    pub bags: Vec<BTreeMap<Kind, Run>>,
    /// What any process has had facts or a table for.
    pub supplied: BTreeSet<Kind>,
}

impl<'a> Loader<'a> {
    pub fn load(&self, facts: &Facts) -> Result<Loaded> {
        let control = &*self.store.control;
        control.set_activity("loading the facts".to_owned());
        let label = self.options.encoding.as_deref();
        let encoding = label.map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes())
                .ok_or_else(|| Error::usage(format!("unknown encoding `{label}`")))
        });
        let settings = Settings {
            encoding: encoding.transpose()?,
            block_bytes: self.store.tuning.block_bytes,
            threads: self.threads,
        };
        let mut files = Discovery { program: self.program, wanted: self.wanted, control }.find(facts)?;
        let is_shared = self.peers.count() > 1 && !self.local_inputs;
        if is_shared {
            self.compare_files(&files)?;
        }

        let new_sink = || Sink::new(self.wanted, self.options, control, Wave::new(self.dictionary, self.threads));
        let names = |file: &DataFile| Task::new(file, 0, (0, 1), settings).column_names(new_sink());
        find_first_parts(&mut files, names, self.local_inputs, self.peers);

        let sinks: Vec<Mutex<Sink<'_>>> = (0..self.threads).map(|_| Mutex::new(new_sink())).collect();
        let read_memory = |thread: usize| self.read_memory(facts, thread, &mut sinks[thread].lock());
        if self.has_many_in_memory(facts) {
            self.store.in_parallel(self.threads, read_memory)?;
        } else {
            (0..self.threads).try_for_each(read_memory)?;
        }
        // Blank nodes are told apart by their file's number, which must then differ between processes.
        let first =
            if self.local_inputs { self.peers.all_gather(files.len())[..self.peers.process].iter().sum() } else { 0 };
        let tasks = files
            .iter()
            .zip(first..)
            .filter_map(|(file, number)| Some(Task::new(file, number, self.share(file, number, is_shared)?, settings)));
        let tasks: Vec<Task<'_>> = tasks.collect();
        let cut_badly = self.read_files(&tasks, &sinks)?;

        let again: BTreeSet<usize> = self.peers.all_gather(cut_badly).into_iter().flatten().collect();
        for sink in &sinks {
            let mut sink = sink.lock();
            sink.runs.retain(|(task, _), _| !again.contains(task));
            sink.supplied.retain(|(task, _)| !again.contains(task));
        }
        let own = again.iter().filter(|number| *number % self.peers.count() == self.peers.process);
        let whole: Vec<Task<'_>> = own.map(|number| Task::new(&files[*number], *number, (0, 1), settings)).collect();
        self.read_files(&whole, &sinks)?;
        self.check_encodings(tasks.iter().chain(&whole))?;
        Ok(self.collect(sinks.into_iter().map(Mutex::into_inner).collect(), &tasks))
    }

    /// This process's share of a file, and the number of shares.
    fn share(&self, file: &DataFile, number: usize, is_shared: bool) -> Option<(usize, usize)> {
        let process = self.peers.process;
        let processes = self.peers.count();
        match file.size() {
            _ if !is_shared => Some((0, 1)),
            // Only one process can read a pipe.
            None => (process == 0).then_some((0, 1)),
            // What cannot be divided falls to share 0, so that goes round.
            Some(size) if size > self.store.tuning.block_bytes as u64 => {
                Some(((process + number) % processes, processes))
            }
            Some(_) => (number % processes == process).then_some((0, 1)),
        }
    }

    fn compare_files(&self, files: &[DataFile]) -> Result<()> {
        let own = files.iter().map(|file| {
            Ok((file.path.file_name().unwrap_or_default().to_string_lossy().into_owned(), fingerprint(file)?))
        });
        let own: Vec<(String, String)> = own.collect::<Result<_>>()?;
        let everyone = self.peers.all_gather(own.clone());
        let Some((process, theirs)) = everyone.iter().enumerate().find(|(_, theirs)| **theirs != own) else {
            return Ok(());
        };
        let position = own.iter().zip(theirs).take_while(|(own, theirs)| own == theirs).count();
        let describe = |files: &[(String, String)]| {
            files.get(position).map_or("no more files".to_owned(), |(name, print)| format!("{name} ({print})"))
        };
        let peer = self.peers.name(process);
        let there = describe(theirs);
        let here = describe(&own);
        let advice = "if each process has its own facts, pass --local-inputs";
        Err(Error::input(format!("{peer} sees different input files: {there} there, {here} here; {advice}")))
    }

    /// Whether the facts in the program or in memory may be worth starting threads for.
    fn has_many_in_memory(&self, facts: &Facts) -> bool {
        /// Instances of written facts, or bytes of plain ones.
        const MANY: u128 = 4096;
        let stretches = self.program.statements.iter().filter(|statement| is_stretch_of_facts(statement));
        let bytes = stretches.map(|stretch| stretch.source.slice(stretch.span).len() as u128);
        let instances = self.program.facts.iter().map(|fact| count(&fact.arguments));
        let written = bytes.chain(instances).fold(0, u128::saturating_add);
        written >= MANY || !facts.atoms.is_empty() || !facts.sources.is_empty()
    }

    /// One thread's share of the facts that are in the program or in memory.
    fn read_memory(&self, facts: &Facts, thread: usize, sink: &mut Sink<'_>) -> Result<()> {
        if let Some(atom) = &facts.invalid {
            return Err(atom.invalid());
        }
        sink.task = IN_MEMORY;
        self.read_program(self.peers.process * self.threads + thread, self.peers.count() * self.threads, sink)?;
        for signature in facts.declared.iter().flat_map(|name| self.wanted.named(name)) {
            sink.supply(signature);
        }
        for (kind, staged) in facts.atoms.iter().skip(thread).step_by(self.threads) {
            sink.add(kind, staged.clone());
        }
        for (signature, source) in &facts.sources {
            let bad = |cause: &str| Error::input(format!("the facts of `{signature}`: {cause}"));
            if !(1..=MAX_ARITY).contains(&signature.arity) {
                return Err(bad(&format!("a table has from 1 to {MAX_ARITY} columns")));
            }
            sink.supply(signature);
            for part in (thread..source.parts()).step_by(self.threads).filter(|_| self.wanted.is_relevant(signature)) {
                let mut rows = RowWriter::default();
                source.read(part, &mut rows).map_err(|cause| bad(&cause))?;
                match rows.invalid {
                    Some(decimal) => return Err(bad(&format!("{decimal} is not a finite number"))),
                    None if rows.staged.cells.len() % signature.arity != 0 => {
                        return Err(bad("a part ends in the middle of a row"));
                    }
                    None => sink.add(&(signature.clone(), Truth::True), rows.staged),
                }
            }
        }
        let given = facts
            .atoms
            .keys()
            .map(|(signature, _)| signature)
            .chain(facts.sources.iter().map(|(signature, _)| signature));
        for signature in given.filter(|signature| !self.wanted.is_known(signature)) {
            sink.control.warn(feeds_nothing("a table in memory", &signature.name, Some(signature.arity), self.wanted));
        }
        Ok(())
    }

    fn read_program(&self, share: usize, shares: usize, sink: &mut Sink<'_>) -> Result<()> {
        let Checked { facts, statements, constants, dialect, .. } = self.program;
        sink.add_written(facts, share, shares);
        let stretches = statements.iter().filter(|statement| is_stretch_of_facts(statement));
        for Statement { source, span, .. } in stretches.skip(share).step_by(shares) {
            // The program's check has given the warnings, with their lines.
            read_statements(
                &Block { file: &source.name, text: source.slice(*span), first_line: 1, is_last: false },
                *dialect,
                constants,
                sink,
            )?;
        }
        Ok(())
    }

    /// Returns the files that were divided between processes in the middle of a record.
    fn read_files(&self, tasks: &[Task<'_>], sinks: &[Mutex<Sink<'_>>]) -> Result<Vec<usize>> {
        let next = AtomicUsize::new(0);
        let first_failed = AtomicUsize::new(usize::MAX);
        let errors: Mutex<BTreeMap<usize, Error>> = Mutex::default();
        let is_idle = tasks.is_empty() && sinks.iter().all(|sink| sink.lock().is_settled());
        // Each reader fills buffers of its own, so more than there are cores would only take memory.
        let readers = if is_idle { 0 } else { self.threads.min(self.cores) };
        self.store.in_parallel(readers, |thread| {
            let mut sink = sinks[thread].lock();
            let mut buffer = Vec::new();
            // Each thread opens files of its own while there are any, and then helps with the rest.
            let unopened =
                std::iter::from_fn(|| Some(next.fetch_add(1, Relaxed)).filter(|position| *position < tasks.len()));
            for position in unopened.chain(0..tasks.len()) {
                while position <= first_failed.load(Relaxed) {
                    self.store.control.check();
                    match tasks[position].advance(&mut sink, &mut buffer) {
                        Ok(true) => {}
                        Ok(false) => break,
                        Err(error) => {
                            if let Some(error) = tasks[position].confirm(error) {
                                first_failed.fetch_min(position, Relaxed);
                                keep_earliest(&mut errors.lock(), position, error);
                            }
                            break;
                        }
                    }
                }
            }
            drop(sink);
            if first_failed.load(Relaxed) == usize::MAX {
                for sink in sinks[thread..].iter().step_by(readers) {
                    sink.lock().settle();
                }
            }
            Ok(())
        })?;
        match errors.into_inner().pop_first() {
            Some((_, error)) => Err(error),
            None => Ok(tasks.iter().filter(|task| task.is_cut_badly()).map(|task| task.number).collect()),
        }
    }

    fn check_encodings<'t>(&self, tasks: impl Iterator<Item = &'t Task<'t>>) -> Result<()> {
        let own: Vec<(usize, String, Seen)> =
            tasks.map(|task| (task.number, task.file.name(), *task.seen.lock())).collect();
        let mut files: BTreeMap<usize, (String, Seen)> = BTreeMap::new();
        for (number, name, seen) in self.peers.all_gather(own).into_iter().flatten() {
            files.entry(number).or_insert((name, seen)).1.merge(seen);
        }
        for (name, seen) in files.into_values().filter(|(_, seen)| seen.legacy) {
            if seen.utf8 {
                return Err(Diagnostic::error(format!("{name} mixes UTF-8 with another encoding"))
                    .hint(MIXED_HINT)
                    .into());
            }
            let note = Diagnostic::note(format!("{name} is not UTF-8, and was read as Windows-1252"));
            self.store.control.warn(note.hint("if it is in another encoding, name that with --encoding"));
        }
        Ok(())
    }

    fn collect(&self, sinks: Vec<Sink<'_>>, tasks: &[Task<'_>]) -> Loaded {
        let own: BTreeSet<&(usize, Kind)> = sinks.iter().flat_map(|sink| &sink.supplied).collect();
        let own: Vec<(usize, Kind)> = own.into_iter().cloned().collect();
        let mut by_task: BTreeMap<usize, BTreeSet<Signature>> = BTreeMap::new();
        let mut supplied = BTreeSet::new();
        for (task, kind) in self.peers.all_gather(own).into_iter().flatten() {
            by_task.entry(task).or_default().insert(kind.0.clone());
            supplied.insert(kind);
        }
        for task in tasks.iter().filter(|task| !task.file.format.is_tabular()) {
            self.warn_of_strays(task.file, by_task.get(&task.number).unwrap_or(&BTreeSet::new()), &supplied);
        }
        let mut runs: BTreeMap<Kind, Vec<Run>> = BTreeMap::new();
        for ((_, kind), more) in sinks.into_iter().flat_map(|sink| sink.runs) {
            runs.entry(kind).or_default().extend(more);
        }
        Loaded { bags: deal(runs, self.threads), supplied }
    }

    /// A file may well hold more predicates than one program uses. That gets a warning only if it
    /// feeds none, or if one of them is nearly a predicate that has nothing.
    fn warn_of_strays(&self, file: &DataFile, held: &BTreeSet<Signature>, supplied: &BTreeSet<Kind>) {
        let is_starved = |known: &&Signature| {
            !self.program.defined.contains(known) && !supplied.contains(&((*known).clone(), Truth::True))
        };
        let is_near = |stray: &Signature| {
            nearest(&stray.name, Some(stray.arity), self.wanted.known.iter().filter(is_starved)).is_some()
        };
        let mut strays = held.iter().filter(|signature| !self.wanted.is_known(signature));
        let fallback = strays.clone().next().filter(|_| strays.clone().count() == held.len());
        if let Some(stray) = strays.find(|stray| is_near(stray)).or(fallback) {
            self.store.control.warn(feeds_nothing(&file.name(), &stray.name, Some(stray.arity), self.wanted));
        }
    }
}

/// Gives each of the `workers` as many rows of each kind, however many its thread has read.
fn deal(runs: BTreeMap<Kind, Vec<Run>>, workers: usize) -> Vec<BTreeMap<Kind, Run>> {
    let mut bags = vec![BTreeMap::new(); workers];
    let mut next = 0;
    for (kind, runs) in runs {
        let mut rest = Run::concat(runs);
        // A small table goes to only a few workers, which take turns.
        for shares in (1..=workers.min(rest.pages().len())).rev() {
            let rows = rest.len() / shares;
            let own;
            (own, rest) = rest.split_at(rows);
            bags[next].insert(kind.clone(), own);
            next = (next + 1) % workers;
        }
    }
    bags
}

fn is_stretch_of_facts(statement: &Statement) -> bool {
    matches!(statement.kind, StatementKind::Facts(_))
}

/// Keeps the error with the lowest line, so that the same one is reported on any number of threads.
fn keep_earliest(errors: &mut BTreeMap<usize, Error>, position: usize, error: Error) {
    let line =
        |error: &Error| error.diagnostics().first().and_then(Diagnostic::location).map_or(usize::MAX, |(_, line)| line);
    if errors.get(&position).is_none_or(|known| line(&error) < line(known)) {
        errors.insert(position, error);
    }
}

/// A file's size and a digest: of all of it up to 1 MiB, and of 256 even samples beyond.
fn fingerprint(file: &DataFile) -> Result<String> {
    const SAMPLES: u64 = 256;
    const SAMPLE_BYTES: u64 = 4096;
    if file.is_stdin() || !file.path.is_file() {
        return Ok("a pipe".to_owned());
    }
    let digest = || -> std::io::Result<String> {
        let opened = File::open(&file.path)?;
        let size = opened.metadata()?.len();
        let mut hasher = Sha256::new();
        let mut sample = vec![0; size.min(SAMPLE_BYTES) as usize];
        let samples = size.div_ceil(SAMPLE_BYTES).min(SAMPLES);
        for number in 0..samples {
            let offset = (size - sample.len() as u64) * number / (samples - 1).max(1);
            opened.read_exact_at(&mut sample, offset)?;
            hasher.update(&sample);
        }
        Ok(format!("{size} bytes, digest {:.16x}", hasher.finalize()))
    };
    digest().map_err(|cause| Error::unreadable(&file.path, cause))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Tuning;
    use crate::rows::Cell;

    #[test]
    fn large_tables_are_dealt_evenly_and_small_ones_in_turn() {
        let tuning = Tuning { page_cells: 4, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let kind = |name: &str| (Signature::new(name, 1), Truth::True);
            let run = |cells: std::ops::Range<Cell>| Run::from_cells(&Vec::from_iter(cells), 1);
            let tables = [("a", vec![run(0..29), run(29..30)]), ("b", vec![run(0..3)]), ("c", vec![run(0..2)])];
            let bags = deal(tables.into_iter().map(|(name, runs)| (kind(name), runs)).collect(), 3);
            let shares = |name: &str| -> Vec<Vec<Cell>> {
                bags.iter().map(|bag| bag.get(&kind(name)).cloned().unwrap_or_default().into_cells()).collect()
            };
            assert_eq!(shares("a"), [0..10, 10..20, 20..30].map(Vec::from_iter));
            assert_eq!(shares("b"), [0..3, 0..0, 0..0].map(Vec::from_iter));
            assert_eq!(shares("c"), [0..0, 0..2, 0..0].map(Vec::from_iter));
        });
    }
}
