//! The command line: a file for each command, and a few for what they share.

mod arguments;
mod check;
mod console;
mod conversation;
mod generate;
mod graphs;
mod group;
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

use std::os::unix::process::CommandExt;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use rustix::process::{Resource, getrlimit};

use crate::base::Result;
use crate::rows::ONE_ARENA;
use console::Console;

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

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Check(check::Check),
    Gen(generate::Generate),
    Test(test::Test),
    Launch(launch::Launch),
    Watch(watch::Watch),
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

/// Under `ulimit -v`, starts this process anew with allocators that take few addresses in advance.
/// They read their settings before `main`.
fn spare_addresses() {
    if getrlimit(Resource::As).current.is_some()
        && std::env::var_os(ONE_ARENA.0).is_none()
        && let Ok(path) = std::env::current_exe()
    {
        let mut again = std::process::Command::new(path);
        again.args(std::env::args_os().skip(1)).envs([ONE_ARENA, ("MIMALLOC_ARENA_RESERVE", "32MiB")]);
        // If that fails, the run goes on with less room.
        drop(again.exec());
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    spare_addresses();
    Console::supervise(move |console| command.execute(console))
}
