//! The results of a Soufflé program, where and as Soufflé gives them.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::analysis::components::{components, three_valued};
use crate::analysis::{Checked, Selection};
use crate::api::Model;
use crate::base::{Error, Result, Signature};
use crate::output::{Staging, write_rows};
use crate::rows::Ordered;
use crate::rows::{Run, width_of};
use crate::syntax::souffle::{Layout, Schema};

pub struct Relations<'a> {
    program: &'a Checked,
    schema: &'a Schema,
    outputs: Vec<Layout>,
}

impl<'a> Relations<'a> {
    /// `--show` takes the place of `.output`, and `-D -` prints everything.
    pub fn new(program: &'a Checked, selection: &Selection, directory: &Path) -> Option<Self> {
        let schema = program.schema.as_deref()?;
        let shown = selection.names.iter().map(|(name, _)| Layout::plain(name, "csv"));
        let mut outputs: Vec<Layout> =
            if selection.names.is_empty() { schema.outputs.clone() } else { shown.collect() };
        for layout in outputs.iter_mut().filter(|_| directory == Path::new("-")) {
            "-".clone_into(&mut layout.file);
        }
        Some(Self { program, schema, outputs })
    }

    /// Every file that this could write.
    pub fn files(&self) -> Vec<String> {
        let stored = self.outputs.iter().filter(|layout| layout.file != "-");
        stored.flat_map(|layout| [layout.file.clone(), layout.undefined_file()]).collect()
    }

    /// Returns the files that it has staged, and what is to be printed.
    pub fn write(&self, model: &Model, staging: Option<&Staging>) -> Result<(Vec<String>, Vec<u8>)> {
        let rules = &self.program.rules;
        let may_be_undefined = three_valued([], &components(rules, 0..rules.predicates.len()));
        let mut files = Vec::new();
        let mut printed = Vec::new();
        for layout in &self.outputs {
            let Some((signature, [known, open])) = model.shown.iter().find(|(own, _)| own.name == layout.relation)
            else {
                continue;
            };
            let can_have_some = !open.iter().all(Run::is_empty)
                || self.program.rules.named.get(signature).is_some_and(|id| may_be_undefined.contains(id));
            let undefined = can_have_some.then(|| (open, layout.undefined_file(), ".undefined"));
            for (runs, file, suffix) in [(known, layout.file.clone(), "")].into_iter().chain(undefined) {
                let sorted = Ordered::new(&[runs], width_of(signature.arity), &model.decoder)?;
                match staging.filter(|_| layout.file != "-") {
                    Some(staging) => {
                        let stored = self.store(sorted, layout, signature, &staging.path().join(&file));
                        stored.map_err(|cause| Error::unwritable(&staging.destination(&file), cause))?;
                        files.push(file);
                    }
                    None => {
                        self.show(sorted, layout, signature, suffix, &mut printed).expect("a vector takes any bytes")
                    }
                }
            }
        }
        for (signature, _) in model.shown.iter().filter(|(own, _)| self.schema.sized.contains(&own.name)) {
            let (known, open) = model.counts(signature)?;
            printed.extend(format!("{}\t{known}\n", signature.name).bytes());
            if open > 0 {
                printed.extend(format!("{}.undefined\t{open}\n", signature.name).bytes());
            }
        }
        Ok((files, printed))
    }

    fn names(&self, signature: &Signature) -> Vec<&str> {
        self.schema.relations[&signature.name].iter().map(|(name, _)| name.as_str()).collect()
    }

    fn store(&self, sorted: Ordered, layout: &Layout, signature: &Signature, path: &Path) -> io::Result<()> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut out = BufWriter::new(File::create(path)?);
        write_rows(sorted, layout, &self.names(signature), &mut out).and_then(|()| out.flush())
    }

    fn show(
        &self,
        sorted: Ordered,
        layout: &Layout,
        signature: &Signature,
        suffix: &str,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let names = self.names(signature);
        writeln!(out, "---------------\n{}{suffix}\n{}\n===============", signature.name, names.join("\t"))?;
        write_rows(sorted, &Layout { has_header: false, ..layout.clone() }, &names, out)?;
        writeln!(out, "===============")
    }
}
