//! `tertium why`.

use clap::{Args, ValueEnum};

use super::Console;
use super::arguments::Inputs;
use super::console::print;
use crate::base::{Fact, Result, Source};
use crate::explain::Cutoff;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tertium why 'win(1)' game.lp -F facts\n  tertium why 'win(1)' game.lp -F facts --format dot | dot -Tsvg > why.svg"
)]
pub struct Why {
    /// An atom without variables
    atom: String,
    /// The form of the explanation
    #[arg(long, value_enum, default_value_t = Form::Text)]
    format: Form,
    /// Levels of atoms to explain [default: up to 16]
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    /// Failing instances to list for each false atom
    #[arg(long, value_name = "N", default_value_t = Cutoff::default().siblings)]
    siblings: usize,
    #[command(flatten)]
    pub inputs: Inputs,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    Text,
    Json,
    Dot,
}

impl Why {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (program, session) = self.inputs.start(console)?;
        let mut warnings = Vec::new();
        let atom = Fact::read(
            &Source::new("<atom>", self.atom),
            program.checked.dialect,
            &program.checked.constants,
            &mut warnings,
        )?;
        for warning in warnings {
            console.control.warn(warning);
        }
        let cutoff = Cutoff { depth: self.depth, siblings: self.siblings };
        let explanation = session.guard(|| session.explain(&program.checked, &self.inputs.facts(), &atom, cutoff))?;
        console.end_progress();
        print(&match self.format {
            Form::Text => explanation.to_string(),
            Form::Json => explanation.to_json() + "\n",
            Form::Dot => explanation.to_dot() + "\n",
        })
    }
}
