//! The main thread: diagnostics, progress, Ctrl-C and the way out.
//!
//! The command itself runs on another thread. Whatever that is blocked on, the main thread can
//! still report the first failure, clean up and exit.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use crate::base::control::SLOW_POLL;
use crate::base::{Control, Diagnostic, Error, ErrorKind, Result, Severity};

/// Runs shorter than this show no progress.
const PATIENCE: Duration = Duration::from_millis(700);

/// Is told of the failure, if there is one.
type Cleanup = Box<dyn FnOnce(Option<&Error>) + Send>;

#[derive(Default)]
pub struct Console {
    pub control: Arc<Control>,
    cleanups: Mutex<Vec<Cleanup>>,
    /// Warnings are held back, since they are about to be errors.
    pub is_strict: AtomicBool,
    /// Another process shows the warnings and the progress.
    pub is_quiet: AtomicBool,
    /// Another process shows even the errors.
    pub is_silent: AtomicBool,
    /// Progress is printed as lines where it cannot be shown in place.
    pub logs_progress: AtomicBool,
    /// When the latest of those was printed.
    logged: Mutex<Option<Instant>>,
    /// The progress line, and how many warnings have been shown.
    screen: Mutex<(Option<ProgressBar>, usize)>,
    is_progress_over: AtomicBool,
}

impl Console {
    /// Returns the exit code.
    pub fn supervise(command: impl FnOnce(&Console) -> Result<u8> + Send + 'static) -> u8 {
        if std::env::var_os("TERTIUM_BACKTRACE").is_none() {
            // A panic is caught, and reported as the run's failure.
            std::panic::set_hook(Box::new(|_| {}));
        }
        let console = Arc::new(Self::default());
        let start = Instant::now();
        let (sender, outcome) = mpsc::channel();
        super::signals::fail_on_signals(&console.control);
        let shared = Arc::clone(&console);
        console.control.spawn("command", move || sender.send(shared.control.guard(|| command(&shared))).or(Ok(())));
        let result = loop {
            match (outcome.recv_timeout(SLOW_POLL), console.control.failure()) {
                (Ok(result), _) => break result,
                (_, Some(failure)) => break Err(failure.clone()),
                _ => console.refresh(start),
            }
        };
        console.end_progress();
        let cleanups = std::mem::take(&mut *console.cleanups.lock());
        for cleanup in cleanups.into_iter().rev() {
            cleanup(result.as_ref().err());
        }
        result.unwrap_or_else(|error| {
            for diagnostic in error.diagnostics().iter() {
                console.show(diagnostic);
            }
            match error.kind() {
                ErrorKind::Input => 1,
                ErrorKind::Usage => 2,
                ErrorKind::Failed => 3,
            }
        })
    }

    /// Has `cleanup` run before the process exits, the latest first.
    pub fn at_exit(&self, cleanup: impl FnOnce(Option<&Error>) + Send + 'static) {
        self.cleanups.lock().push(Box::new(cleanup));
    }

    pub fn show(&self, diagnostic: &Diagnostic) {
        if !self.is_silent.load(Relaxed) {
            let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            // There is nowhere left to report a failure to write here.
            drop(io::stderr().write_all(format!("{}\n", diagnostic.render(has_colour)).as_bytes()));
        }
    }

    /// Shows the warnings that have not been shown yet.
    pub fn show_warnings(&self) {
        let (bar, shown) = &mut *self.screen.lock();
        for warning in self.control.warnings(*shown) {
            *shown += 1;
            if !self.is_quiet.load(Relaxed) && (warning.severity() == Severity::Note || !self.is_strict.load(Relaxed)) {
                bar.as_ref().map_or_else(|| self.show(&warning), |bar| bar.suspend(|| self.show(&warning)));
            }
        }
    }

    /// Clears the progress line for good, before results go to the same terminal.
    pub fn end_progress(&self) {
        self.is_progress_over.store(true, Relaxed);
        self.screen.lock().0.take().inspect(|bar| bar.finish_and_clear());
        self.show_warnings();
    }

    fn refresh(&self, start: Instant) {
        self.show_warnings();
        let mut screen = self.screen.lock();
        let activity = self.control.activity();
        if self.is_quiet.load(Relaxed) || self.is_progress_over.load(Relaxed) || activity.is_empty() {
            return;
        }
        if !io::stderr().is_terminal() {
            return self.log_progress(start, &activity);
        }
        if start.elapsed() >= PATIENCE {
            let style =
                || ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}").expect("the template is valid");
            let new_bar = || ProgressBar::new_spinner().with_style(style()).with_elapsed(start.elapsed());
            let bar = screen.0.get_or_insert_with(new_bar);
            bar.set_message(self.progress(&activity));
            bar.tick();
        }
    }

    /// The lines come further apart as the run goes on.
    fn log_progress(&self, start: Instant, activity: &str) {
        let mut logged = self.logged.lock();
        let pause = (start.elapsed() / 10).clamp(Duration::from_secs(1), Duration::from_secs(60));
        if self.logs_progress.load(Relaxed) && logged.is_none_or(|last| last.elapsed() >= pause) {
            *logged = Some(Instant::now());
            let line = format!("progress: {} s, {}\n", start.elapsed().as_secs(), self.progress(activity));
            drop(io::stderr().write_all(line.as_bytes()));
        }
    }

    fn progress(&self, activity: &str) -> String {
        let facts = HumanCount(self.control.facts_loaded.load(Relaxed));
        match self.control.round.load(Relaxed) {
            0 => format!("{facts} facts; {activity}"),
            round => format!("{facts} facts; {activity}, round {round}"),
        }
    }
}

/// The outcome of writing to standard output. False if its reader has gone, which is no failure.
pub fn written(result: io::Result<()>) -> Result<bool> {
    match result {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(cause) => Err(Error::failed(format!("cannot write to standard output: {cause}"))),
    }
}

pub fn print(text: &str) -> Result<()> {
    written(io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush())).map(drop)
}
