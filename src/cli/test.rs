//! `tertium test`: each case is one `tertium run`, in a process of its own.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};

use super::Console;
use super::console::print;
use super::invocation::own_path;
use crate::base::text::printable;
use crate::base::{Diagnostic, Error, Result};
use crate::plan::Strategy;

const EXPECTATIONS: [&str; 4] = ["expected.lp", "expected.lp.gz", "expected.counts", "expected.error"];
/// Lines of each kind that a difference shows.
const SHOWN_LINES: usize = 10;

#[derive(Args)]
#[command(after_help = "Example:\n  tertium test datasets -j 2")]
pub struct Test {
    /// Where to look for cases, at any depth
    #[arg(required = true, value_name = "DIR")]
    directories: Vec<PathBuf>,
    /// Worker threads in each process
    #[arg(short = 'j', long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    workers: Option<u16>,
    /// Run each case as N processes
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    processes: Option<u16>,
    /// How the models are computed
    #[arg(long, value_enum, value_name = "S")]
    strategy: Option<Strategy>,
    /// Write what a failing case produced as its expected result
    #[arg(long)]
    update: bool,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

/// A case's folder, what went wrong if anything did, and how long it took.
type Outcome = (PathBuf, std::result::Result<(), String>, Duration);

impl Test {
    pub fn execute(self, console: &Console) -> Result<u8> {
        let mut cases = Vec::new();
        for directory in &self.directories {
            find_cases(directory, &mut cases, &mut BTreeSet::new())
                .map_err(|cause| Error::unreadable(directory, cause))?;
        }
        let running: Arc<Mutex<Option<Pid>>> = Arc::default();
        let shared = Arc::clone(&running);
        console.at_exit(move |_| shared.lock().iter().for_each(|pid| _ = kill_process(*pid, Signal::TERM)));
        let mut outcomes: Vec<Outcome> = Vec::new();
        for case in cases {
            let start = Instant::now();
            let verdict = self.check(&case, &running);
            console.control.check();
            print(&match &verdict {
                Ok(()) => format!("ok    {}\n", printable(&case.to_string_lossy())),
                Err(problem) => format!(
                    "FAIL  {}\n{}",
                    printable(&case.to_string_lossy()),
                    problem.lines().map(|line| format!("      {}\n", printable(line))).collect::<String>()
                ),
            })?;
            outcomes.push((case, verdict, start.elapsed()));
        }
        let failed = outcomes.iter().filter(|(_, verdict, _)| verdict.is_err()).count();
        if let Some(path) = &self.junit {
            fs::write(path, junit(&outcomes, failed)).map_err(|cause| Error::unwritable(path, cause))?;
        }
        if outcomes.is_empty() {
            console.show(
                &Diagnostic::error("no case was found")
                    .hint("a case is a folder with program.lp and an expected result"),
            );
        }
        print(&format!("{} passed, {failed} failed\n", outcomes.len() - failed))?;
        Ok(u8::from(failed > 0 || outcomes.is_empty()))
    }

    fn check(&self, case: &Path, running: &Mutex<Option<Pid>>) -> std::result::Result<(), String> {
        let found: Vec<&str> = EXPECTATIONS.into_iter().filter(|name| case.join(name).exists()).collect();
        let name = match found[..] {
            [name] => name,
            [] if self.update => EXPECTATIONS[0],
            _ => return Err(format!("a case needs exactly one of {}", EXPECTATIONS.join(", "))),
        };
        let output =
            self.run(case, name == "expected.counts", running).map_err(|cause| format!("cannot run it: {cause}"))?;
        let printed = String::from_utf8_lossy(&output.stdout);
        let diagnostics = String::from_utf8_lossy(&output.stderr);
        let expected = if found.is_empty() { Ok(None) } else { read(&case.join(name)).map(Some) };
        let expected = expected.map_err(|cause| format!("cannot read {name}: {cause}"))?;
        let wants_error = name == "expected.error";
        let verdict = match &expected {
            _ if wants_error && output.status.success() && diagnostics.is_empty() => {
                return Err("it ran without any diagnostic".to_owned());
            }
            _ if !wants_error && !output.status.success() => {
                return Err(format!("it failed ({}):\n{diagnostics}", output.status));
            }
            None => Err(String::new()),
            Some(expected) if wants_error => compare_diagnostics(expected, &diagnostics),
            Some(expected) => compare_models(expected, &printed),
        };
        if verdict.is_ok() || !self.update {
            return verdict;
        }
        let headlines = diagnostics.lines().filter(|line| line.starts_with("error") || line.starts_with("warning"));
        let text = if wants_error { headlines.map(|line| format!("{line}\n")).collect() } else { printed.into_owned() };
        write(&case.join(name), &text).map_err(|cause| format!("cannot write {name}: {cause}"))?;
        print(&format!("wrote {}\n", printable(&case.join(name).to_string_lossy()))).map_err(|error| error.summary())
    }

    /// Runs the case from within its folder, with the flags in its file `flags`.
    fn run(&self, case: &Path, counts: bool, running: &Mutex<Option<Pid>>) -> io::Result<Output> {
        let mut command = Command::new(own_path().map_err(|error| io::Error::other(error.summary()))?);
        let is_souffle = !case.join("program.lp").exists() && case.join("program.dl").exists();
        let program = if is_souffle { &["program.dl", "--format=lp"][..] } else { &["program.lp"] };
        command.current_dir(case).arg("run").args(program).args(counts.then_some("--count"));
        command.args(case.join("facts").is_dir().then_some(["-F", "facts"]).into_iter().flatten());
        command
            .args(self.workers.map(|workers| format!("-j{workers}")))
            .args(self.processes.map(|processes| format!("--processes={processes}")));
        command.args(
            self.strategy
                .and_then(|strategy| strategy.to_possible_value())
                .map(|name| format!("--strategy={}", name.get_name())),
        );
        if case.join("flags").exists() {
            command.args(
                shlex::split(&fs::read_to_string(case.join("flags"))?)
                    .ok_or_else(|| io::Error::other("the quotes in `flags` do not match"))?,
            );
        }
        let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        *running.lock() = Some(Pid::from_child(&child));
        let output = child.wait_with_output();
        *running.lock() = None;
        output
    }
}

/// `seen` keeps links from leading round in circles.
fn find_cases(directory: &Path, cases: &mut Vec<PathBuf>, seen: &mut BTreeSet<PathBuf>) -> io::Result<()> {
    let entries: BTreeSet<PathBuf> =
        fs::read_dir(directory)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    if !seen.insert(fs::canonicalize(directory)?) {
        return Ok(());
    }
    if EXPECTATIONS.iter().chain(&["program.lp", "program.dl"]).any(|name| directory.join(name).is_file()) {
        cases.push(directory.to_owned());
    }
    let is_searched =
        |path: &&PathBuf| path.is_dir() && !path.file_name().unwrap_or_default().to_string_lossy().starts_with('.');
    entries.iter().filter(is_searched).try_for_each(|inner| find_cases(inner, cases, seen))
}

fn is_compressed(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "gz")
}

fn read(path: &Path) -> io::Result<String> {
    let file = File::open(path)?;
    let mut text = String::new();
    let mut reader: Box<dyn Read> =
        if is_compressed(path) { Box::new(flate2::read::MultiGzDecoder::new(file)) } else { Box::new(file) };
    reader.read_to_string(&mut text)?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn write(path: &Path, text: &str) -> io::Result<()> {
    if !is_compressed(path) {
        return fs::write(path, text);
    }
    let mut encoder = flate2::write::GzEncoder::new(File::create(path)?, flate2::Compression::default());
    encoder.write_all(text.as_bytes()).and_then(|()| encoder.try_finish())
}

fn significant_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('%'))
}

fn compare_diagnostics(expected: &str, diagnostics: &str) -> std::result::Result<(), String> {
    let missing: String = significant_lines(expected)
        .filter(|line| !diagnostics.contains(line))
        .map(|line| format!("missing: {line}\n"))
        .collect();
    if missing.is_empty() { Ok(()) } else { Err(format!("{missing}the diagnostics were:\n{diagnostics}")) }
}

fn compare_models(expected: &str, printed: &str) -> std::result::Result<(), String> {
    if significant_lines(expected).eq(significant_lines(printed)) {
        return Ok(());
    }
    let [expected, printed] = [expected, printed].map(|text| significant_lines(text).collect::<BTreeSet<&str>>());
    let mut report = String::new();
    for (label, lines) in [("missing", &expected - &printed), ("unexpected", &printed - &expected)] {
        report.extend(lines.iter().take(SHOWN_LINES).map(|line| format!("{label}: {line}\n")));
        report.extend((lines.len() > SHOWN_LINES).then(|| format!("{label}: {} more\n", lines.len() - SHOWN_LINES)));
    }
    Err(if report.is_empty() { "the same lines, but in another order or repeated".to_owned() } else { report })
}

fn junit(outcomes: &[Outcome], failed: usize) -> String {
    let escape = |text: &str| {
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
        text.replace(|character: char| character.is_control() && character != '\n', "?")
    };
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuite name=\"tertium\" tests=\"{}\" failures=\"{failed}\">\n",
        outcomes.len()
    );
    for (case, verdict, time) in outcomes {
        let failure =
            verdict.as_ref().err().map(|problem| format!("<failure>{}</failure>", escape(problem))).unwrap_or_default();
        xml += &format!(
            "  <testcase classname=\"tertium\" name=\"{}\" time=\"{:.3}\">{failure}</testcase>\n",
            escape(&case.to_string_lossy()),
            time.as_secs_f64()
        );
    }
    xml + "</testsuite>\n"
}
