//! `tertium check`.

use clap::Args;

use super::Console;
use super::arguments::{Inputs, Shown};
use super::console::print;
use crate::analysis::Selection;
use crate::analysis::counters::unbounded_counters;
use crate::api::Purpose;
use crate::base::Result;

#[derive(Args)]
#[command(after_help = "Examples:\n  tertium check game.lp\n  tertium check game.lp -F facts --plan")]
pub struct Check {
    /// Print each component's form, and the order of each rule's joins
    #[arg(long)]
    plan: bool,
    #[command(flatten)]
    shown: Shown,
    #[command(flatten)]
    inputs: Inputs,
}

impl Check {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (program, session) = self.inputs.start(console)?;
        let selection =
            Selection { excuses_files: self.inputs.facts().directories.is_empty(), ..self.shown.selection(&program)? };
        session.guard(|| {
            let prepared = session.prepare(&program.checked, &self.inputs.facts(), &selection, Purpose::Batch)?;
            for note in unbounded_counters(&prepared.linked) {
                console.control.warn(note);
            }
            let plan = if self.plan { session.describe(prepared) } else { String::new() };
            console.end_progress();
            print(&plan)
        })
    }
}
