//! `tertium gen`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::Args;

use super::Console;
use super::console::written;
use super::graphs::Graph;
use crate::base::{Error, Result};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tertium gen tree --n 1000 -o facts/move.csv\n  tertium gen random --n 1000000 --nodes 500000 -o facts/move.csv.zst --parts 4"
)]
pub struct Generate {
    #[command(flatten)]
    graph: Graph,
    /// The file to write, compressed if it ends in .gz or .zst [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Write P files: NAME.part-0000.csv and so on, or a folder of them if PATH has no extension
    #[arg(long, value_name = "P", requires = "output", value_parser = clap::value_parser!(u64).range(1..10_000))]
    parts: Option<u64>,
}

impl Generate {
    pub fn execute(self, console: &Console) -> Result<()> {
        self.graph.check()?;
        let positions = self.graph.positions();
        let Some(output) = self.output.as_deref().filter(|path| *path != Path::new("-")) else {
            return written(self.write(0..positions, &mut io::stdout().lock())).map(drop);
        };
        let parts = self.parts.unwrap_or(1);
        let bound = |part: u64| (u128::from(positions) * u128::from(part) / u128::from(parts)) as u64;
        let mut files = Vec::new();
        for part in 0..parts {
            let path = if self.parts.is_some() { part_path(output, part) } else { output.to_owned() };
            let draft = draft_path(&path, console);
            self.write_file(bound(part)..bound(part + 1), &path, &draft)
                .map_err(|cause| Error::unwritable(&path, cause))?;
            files.push((draft, path));
        }
        console.control.settle();
        files
            .iter()
            .try_for_each(|(draft, path)| fs::rename(draft, path).map_err(|cause| Error::unwritable(path, cause)))?;
        // Parts left by an earlier, longer series would be read with these.
        let stale =
            (parts..).map(|part| part_path(output, part)).take_while(|path| self.parts.is_some() && path.exists());
        stale.into_iter().try_for_each(|path| fs::remove_file(&path).map_err(|cause| Error::unwritable(&path, cause)))
    }

    fn write_file(&self, range: Range<u64>, path: &Path, draft: &Path) -> io::Result<()> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut file = File::create(draft)?;
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => {
                let mut encoder = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
                self.write(range, &mut encoder).and_then(|()| encoder.try_finish())
            }
            Some("zst") => {
                let mut encoder = zstd::Encoder::new(file, 1)?;
                encoder.include_checksum(true)?;
                self.write(range, &mut encoder).and_then(|()| encoder.do_finish())
            }
            _ => self.write(range, &mut file),
        }
    }

    fn write(&self, range: Range<u64>, out: &mut dyn Write) -> io::Result<()> {
        let mut text = Vec::new();
        for position in range {
            self.graph.spell(position, &mut text);
            if text.len() >= 1 << 16 {
                out.write_all(&text)?;
                text.clear();
            }
        }
        out.write_all(&text).and_then(|()| out.flush())
    }
}

fn part_path(output: &Path, part: u64) -> PathBuf {
    match output.file_name().unwrap_or_default().to_string_lossy().split_once('.') {
        Some((stem, extensions)) if !output.is_dir() => {
            output.with_file_name(format!("{stem}.part-{part:04}.{extensions}"))
        }
        _ => output.join(format!("part-{part:04}.csv")),
    }
}

/// Where a file is written until all are whole. A device or a pipe is written in place.
fn draft_path(path: &Path, console: &Console) -> PathBuf {
    if path.exists() && !path.is_file() {
        return path.to_owned();
    }
    let draft = path.with_file_name(format!(
        ".{}.{}.draft",
        path.file_name().unwrap_or_default().display(),
        std::process::id()
    ));
    let removed = draft.clone();
    console.at_exit(move |_| drop(fs::remove_file(removed)));
    draft
}
