//! Matching the columns of a table's parts by name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::file::{DataFile, FirstPart};
use crate::cluster::Peers;

/// A table whose first parts have no header is taken to have none.
const MAX_SEARCHED: usize = 64;

type Series = (String, Option<PathBuf>);

/// Gives each file the first part of its table. `names` reads a file's column names, if it has any.
pub fn find_first_parts(
    files: &mut [DataFile],
    names: impl Fn(&DataFile) -> Option<Vec<String>>,
    local_inputs: bool,
    peers: &Peers,
) {
    // The same table may lie in another folder on each process's own disk.
    let series = |file: &DataFile| -> Series {
        (file.predicate.clone(), file.series.clone().map(|folder| if local_inputs { PathBuf::new() } else { folder }))
    };
    let mut tables: BTreeMap<Series, Vec<&DataFile>> = BTreeMap::new();
    // A pipe cannot be read twice.
    for file in files.iter().filter(|file| file.format.is_tabular() && !file.is_stdin() && file.path.is_file()) {
        tables.entry(series(file)).or_default().push(file);
    }
    let mut firsts: BTreeMap<Series, Arc<FirstPart>> = BTreeMap::new();
    for (series, parts) in tables.into_iter().filter(|(_, parts)| parts.len() > 1 || local_inputs) {
        let first =
            parts.iter().take(MAX_SEARCHED).find_map(|file| Some(FirstPart { file: file.name(), names: names(file)? }));
        firsts.extend(first.map(|first| (series, Arc::new(first))));
    }
    if local_inputs {
        firsts = peers.all_gather(firsts).into_iter().rev().flatten().collect();
    }
    for file in files {
        file.first_part = firsts.get(&series(file)).cloned();
    }
}
