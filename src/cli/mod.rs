//! The command line: a file for each command, and a few for what they share.

mod arguments;
mod check;
mod console;
mod generate;
mod group;
mod launch;
mod node;
mod overwrite;
mod run;
mod signals;
mod test;
mod watch;
mod why;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::base::Result;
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

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    Console::supervise(move |console| command.execute(console))
}
