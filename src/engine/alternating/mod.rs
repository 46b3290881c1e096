//! The alternating fixpoint: K from U and U from K, until one of them stands still.
//!
//! [`rounds`] computes each half, and [`pace`] says when a shortcut would finish sooner.

mod numbering;
mod pace;
mod residual;
mod rounds;

use pace::Pace;
pub use rounds::Alternation;

use crate::dataflow::Worker;
use crate::plan::Form;

/// Returns the form that finished the component, or `None` if it is left to the nested form.
pub fn alternate(worker: &mut Worker, alternation: &mut Alternation<'_>, form: Form) -> Option<Form> {
    alternation.first_known(worker);
    alternation.first_possible(worker);
    let mut pace = Pace::new(&worker.job, alternation.open_rows());
    while alternation.may_decide_more() {
        if !alternation.grow_known(worker) {
            break;
        }
        if pace.should_ground(alternation.open_rows()) && residual::finish(worker, alternation) {
            return Some(Form::Residual);
        }
        if pace.should_nest() {
            alternation.abandon(worker);
            return None;
        }
        if !alternation.shrink_possible(worker) {
            break;
        }
        pace.record(alternation.open_rows());
    }
    Some(form)
}
