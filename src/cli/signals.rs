//! The signals that end a run tidily.

use std::sync::Arc;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::base::{Control, Error};

pub fn fail_on_signals(control: &Arc<Control>) {
    let mut wanted = vec![SIGINT, SIGTERM];
    // A handler would undo `nohup`.
    if is_ignored(SIGHUP) == Some(false) {
        wanted.push(SIGHUP);
    }
    // Without a handler a signal still ends the process, only less tidily.
    let Ok(mut signals) = Signals::new(wanted) else { return };
    let shared = Arc::clone(control);
    control.spawn("signals", move || {
        for _ in &mut signals {
            shared.fail(Error::failed("interrupted"));
        }
        Ok(())
    });
}

/// `None` where the system does not say.
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    let mask = u128::from_str_radix(mask.trim(), 16).ok()?;
    Some(mask >> (signal - 1) & 1 == 1)
}
