//! The command line: a file for each command, and a few for what they share.

mod arguments;
mod check;
mod children;
mod console;
mod conversation;
mod generate;
mod graphs;
mod group;
mod invocation;
mod launch;
mod node;
mod overwrite;
mod prompt;
mod relations;
mod run;
mod signals;
mod test;
mod watch;
mod why;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use rustix::process::{Resource, getrlimit};

use crate::base::Result;
use crate::rows::ONE_ARENA;
use console::Console;
use invocation::{own_arguments, own_path};

/// The well-founded model of Datalog programs with recursion through negation
#[derive(Parser)]
#[command(
    name = "tertium",
    version,
    after_help = "Example:\n  tertium run programs/win-not-win/program.lp -F programs/win-not-win/facts"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

// Only the arguments of the chosen command are built, which spares a short run half a millisecond.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Compute the well-founded model
    Run(run::Run),
    /// Report what is wrong with a program, and with its facts if they are given
    Check(check::Check),
    /// Generate a graph as CSV
    Gen(generate::Generate),
    /// Run regression cases: folders with program.lp, facts/ and an expected result
    Test(test::Test),
    /// Start a run on each host through ssh, and wait for all of them
    Launch(launch::Launch),
    /// Keep the model current while facts are added and removed on standard input
    Watch(watch::Watch),
    /// Explain why an atom is true, undefined or false
    Why(why::Why),
    /// Print a script that completes commands and flags
    #[command(after_help = "Example:\n  source <(tertium completions bash)")]
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
    /// Supervise one process of `launch` on its host
    #[command(hide = true)]
    Node,
}

impl Command {
    fn memory_limit(&self) -> Option<usize> {
        match self {
            Self::Run(run) => run.inputs.memory_limit,
            Self::Watch(watch) => watch.inputs.memory_limit,
            Self::Why(why) => why.inputs.memory_limit,
            _ => None,
        }
    }

    fn execute(self, console: &Console) -> Result<u8> {
        match self {
            Self::Run(run) => run.execute(console).map(|()| 0),
            Self::Check(check) => check.execute(console).map(|()| 0),
            Self::Gen(generate) => generate.execute(console).map(|()| 0),
            Self::Test(test) => test.execute(console),
            Self::Launch(launch) => launch.execute(console),
            Self::Watch(watch) => watch.execute(console).map(|()| 0),
            Self::Why(why) => why.execute(console).map(|()| 0),
            Self::Node => node::execute(console),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "tertium", &mut script);
                console::print(&String::from_utf8_lossy(&script)).map(|()| 0)
            }
        }
    }
}

/// Starts this process anew if its limits call for other settings of the allocators, which read them before `main`.
fn tune_allocators(memory_limit: Option<usize>) {
    const TIGHT_LIMIT: usize = 192 << 20;
    let mut settings = Vec::new();
    if getrlimit(Resource::As).current.is_some() {
        settings.extend([ONE_ARENA, ("MIMALLOC_ARENA_RESERVE", "32MiB")]);
    }
    if memory_limit.is_some_and(|limit| limit < TIGHT_LIMIT) {
        settings.push(("MIMALLOC_PURGE_DELAY", "0"));
    }
    settings.retain(|(name, _)| std::env::var_os(name).is_none());
    if !settings.is_empty()
        && let Ok(path) = own_path()
    {
        // If that fails, the run goes on with less room.
        drop(std::process::Command::new(path).args(own_arguments()).envs(settings).exec());
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    ExitCode::from(execute())
}

/// The same inside an interpreter, whose `script` was given `arguments`. The process must exit on return.
pub fn main_of_script(script: OsString, arguments: Vec<OsString>) -> u8 {
    invocation::SCRIPT.get_or_init(|| [vec![script], arguments].concat());
    execute()
}

fn execute() -> u8 {
    let command = Cli::parse_from([OsString::from("tertium")].into_iter().chain(own_arguments())).command;
    tune_allocators(command.memory_limit());
    Console::supervise(move |console| command.execute(console))
}
