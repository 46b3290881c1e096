//! The tables of a checkpoint, on as many workers as there are now.

use super::Checkpoints;
use super::folder::Extent;
use super::manifest::{Manifest, SavedPart};
use crate::dataflow::{Table, Worker, build_even_indexes, identity};
use crate::rows::{Page, Run, RunBuilder, codec};

/// A record is a page: its number of rows, and then its compressed cells.
pub fn page_record(page: &Page) -> ([u8; 8], Vec<u8>) {
    ((page.rows() as u64).to_le_bytes(), codec::compress(&page.load(), page.width()))
}

fn read_run(checkpoints: &Checkpoints, extent: Extent, width: usize) -> Run {
    let mut pages = Vec::new();
    checkpoints.read(extent, |record| {
        let (rows, cells) = record.split_first_chunk().expect("the checksum was right");
        pages.push(Page::new(codec::decompress(cells, width, u64::from_le_bytes(*rows) as usize), width));
    });
    Run::from_pages(pages)
}

pub fn tables(worker: &mut Worker, checkpoints: &Checkpoints, manifest: &Manifest) -> Vec<Table> {
    let keeps_places = manifest.workers == worker.job.total_workers();
    let restore = if keeps_places { in_place } else { as_bag };
    let mut tables = Vec::new();
    let mut were_indexed = Vec::new();
    for (width, parts) in &manifest.tables {
        let mut table = Table::empty(*width);
        for saved in parts {
            let part = restore(worker, checkpoints, saved, *width);
            table = table.with(&part);
            were_indexed.extend(saved.forms[0].order.is_some().then_some(part));
        }
        tables.push(table);
    }
    if !keeps_places {
        build_even_indexes(worker, &were_indexed);
    }
    tables
}

fn in_place(worker: &Worker, checkpoints: &Checkpoints, saved: &SavedPart, width: usize) -> Table {
    let mut indexes = Vec::new();
    for form in &saved.forms {
        let run = read_run(checkpoints, form.shares[worker.index()], width);
        match &form.order {
            Some(order) => indexes.push((order.clone(), run)),
            None => return Table::of_bag(width, saved.rows, run),
        }
    }
    Table::of_indexes(width, saved.rows, indexes)
}

fn as_bag(worker: &Worker, checkpoints: &Checkpoints, saved: &SavedPart, width: usize) -> Table {
    let form = &saved.forms[0];
    let order = form.order.clone().unwrap_or_else(|| identity(width));
    let mut bag = RunBuilder::new(width);
    let mut plain = vec![0; width];
    for extent in form.shares.iter().skip(worker.index()).step_by(worker.job.total_workers()) {
        read_run(checkpoints, *extent, width).for_each_row(|row| {
            for (column, cell) in order.iter().zip(row) {
                plain[*column] = *cell;
            }
            bag.push::<0>(&plain);
        });
    }
    Table::of_bag(width, saved.rows, bag.finish())
}
