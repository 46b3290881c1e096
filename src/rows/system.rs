//! What the system says about memory and cores.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

const MIB: usize = 1 << 20;
const STACK_BYTES: usize = 16 * MIB;
/// Addresses that the C library takes for each thread, unless [`ONE_ARENA`] is set.
const ARENA_BYTES: usize = 64 * MIB;
/// The older control groups write no limit as a number above this.
const UNLIMITED: usize = usize::MAX / 4;
pub const ONE_ARENA: (&str, &str) = ("MALLOC_ARENA_MAX", "1");

/// Empty if it cannot be read. Such files tell no size, so `fs::read_to_string` would take them in many small pieces.
fn read_report(file: impl AsRef<Path>) -> String {
    let mut report = String::with_capacity(4096);
    File::open(file).and_then(|mut file| file.read_to_string(&mut report)).map_or(String::new(), |_| report)
}

/// The number after `label`, at the start of a line.
fn reported(report: &str, label: &str) -> Option<usize> {
    let line = report.lines().find_map(|line| line.strip_prefix(label))?;
    line.split_whitespace().next()?.parse().ok()
}

/// 0 where the system does not say.
fn own_size(label: &str) -> usize {
    reported(&read_report("/proc/self/status"), label).unwrap_or(0) << 10
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn resident_memory() -> usize {
    own_size("VmRSS:")
}

pub fn peak_memory() -> usize {
    own_size("VmHWM:")
}

/// The memory limit for a process with that many `threads`, which is one of `neighbours` on its host.
pub fn default_limit(neighbours: usize, threads: usize) -> usize {
    let machine =
        reported(&read_report("/proc/meminfo"), "MemAvailable:").map_or(8192 * MIB, |kibibytes| kibibytes << 10);
    let shared = machine.min(room_in_groups(&read_report("/proc/self/cgroup"), Path::new("/sys/fs/cgroup")));
    let own = [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current);
    // These count addresses, and the allocator takes far more of them than it fills.
    let per_thread = STACK_BYTES + if std::env::var_os(ONE_ARENA.0).is_some() { 0 } else { ARENA_BYTES };
    let own = own.map(|limit| (limit as usize).saturating_sub((threads + 4) * per_thread) / 2);
    own.fold(shared / 100 * 83 / neighbours, usize::min).max(16 * MIB)
}

/// What the control groups that `/proc/self/cgroup` lists, and those above them, have left.
fn room_in_groups(listing: &str, root: &Path) -> usize {
    let mut room = usize::MAX;
    for (kind, group) in listing.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/")) {
        let (limits, usage, caches) = match kind {
            "" => (&["memory.max", "memory.high"][..], "memory.current", ["active_file ", "inactive_file "]),
            _ if !kind.split(',').any(|controller| controller == "memory") => continue,
            _ => (
                &["memory.limit_in_bytes"][..],
                "memory.usage_in_bytes",
                ["total_active_file ", "total_inactive_file "],
            ),
        };
        for folder in Path::new(group).ancestors().map(|group| root.join(kind).join(group)) {
            let number = |file: &str| reported(&read_report(folder.join(file)), "");
            let limit = limits.iter().filter_map(|file| number(file)).min();
            let Some(limit) = limit.filter(|limit| *limit < UNLIMITED) else { continue };
            // The system gives cached files back when it must.
            let statistics = read_report(folder.join("memory.stat"));
            let cached: usize = caches.iter().filter_map(|label| reported(&statistics, label)).sum();
            let used = number(usage).unwrap_or(0).saturating_sub(cached);
            room = room.min(limit.saturating_sub(used));
        }
    }
    room
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_group_has_its_lowest_limit_less_what_it_cannot_give_back() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "anon 400\ninactive_file 200\nactive_file 100\n"),
            ("job/step/memory.max", "max\n"),
            ("job/slow/memory.high", "500\n"),
            ("job/slow/memory.current", "50\n"),
            ("memory/old/memory.limit_in_bytes", "300\n"),
            ("memory/old/memory.usage_in_bytes", "100\n"),
        ] {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), text).unwrap();
        }
        let rooms = ["0::/job/step", "0::/job/slow", "4:memory:/old\n3:cpu:/", "0::/"];
        assert_eq!(rooms.map(|listing| room_in_groups(listing, root.path())), [600, 450, 200, usize::MAX]);
    }
}
