//! `tertium watch`.

use clap::{Args, ValueEnum};

use super::Console;
use super::arguments::{Inputs, Shown};
use super::children::Children;
use super::conversation::converse;
use super::group::Cluster;
use crate::api::Live;
use crate::base::{Error, Result};
use crate::output::Format;

#[derive(Args)]
#[command(
    after_help = "Each line of input is `+FACT.`, `-FACT.`, `commit.`, `?- ATOM.` or `why ATOM.`\n\nExample:\n  printf -- '-move(1,2).\\ncommit.\\n' | tertium watch game.lp -F facts"
)]
pub struct Watch {
    #[command(flatten)]
    shown: Shown,
    /// The form of the changes
    #[arg(long, value_enum, default_value_t = Form::Text)]
    format: Form,
    #[command(flatten)]
    pub inputs: Inputs,
    #[command(flatten)]
    cluster: Cluster,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Form {
    #[value(alias = "lp")]
    Text,
    Jsonl,
}

impl Watch {
    pub fn execute(self, console: &Console) -> Result<()> {
        if self.inputs.reads_stdin() {
            return Err(Error::usage(
                "watch reads its changes from standard input, so the program and the facts must be files",
            ));
        }
        let terms = vec![("command", "watch".to_owned()), ("options --show and --query", format!("{:?}", self.shown))];
        let (program, session, children) = self.cluster.start(&self.inputs, console, terms)?;
        let selection = self.shown.selection(&program)?;
        let mut live = Live::start(session, &program.checked, &self.inputs.facts(), &selection)?;
        console.end_progress();
        if live.session.peers.process == 0 {
            let format = if self.format == Form::Jsonl { Format::Jsonl } else { Format::Lp };
            live.session.decoder.clone().guard(|| converse(&mut live, format, console))?;
            live.stop()?;
        } else {
            live.follow()?;
        }
        live.session.peers.finish();
        children.map_or(Ok(()), Children::wait)
    }
}
