//! The commands and links in the README and the docs.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::process::Scratch;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs
        .chain([Path::new(ROOT).join("README.md")])
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// A `console` block shows commands after `$ `, and all that they print.
#[test]
fn console_blocks_print_what_they_show() {
    let mut checked = 0;
    for (path, page) in pages() {
        let scratch = Scratch::new();
        std::os::unix::fs::symlink(Path::new(ROOT).join("programs"), scratch.path("programs")).unwrap();
        for block in blocks(&page, "console") {
            for step in format!("\n{block}").split("\n$ ").skip(1) {
                let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
                let printed =
                    scratch.run(&format!("({}) 2>&1", command.replace("cargo run --release -q --", "tertium"))).out;
                assert_eq!(printed.trim_end(), shown.trim_end(), "{}: {command}", path.display());
                checked += 1;
            }
        }
    }
    assert!(checked >= 10);
}

/// An `sh` block needs a cluster, hours or a network, so only its flags and scripts are checked.
#[test]
fn other_commands_are_well_formed() {
    let mut checked = 0;
    for (path, page) in pages() {
        for line in blocks(&page, "sh").flat_map(str::lines) {
            let (command, program) = (line.split(" #").next().unwrap(), line.split(' ').next().unwrap());
            if program == "tertium" {
                // The flags before `--help` are still parsed.
                let (own, _) = command.split_once(" -- ").or(command.split_once(" | ")).unwrap_or((command, ""));
                assert!(
                    Scratch::new().run(&format!("{own} --help")).clean().contains("Usage"),
                    "{}: {line}",
                    path.display()
                );
                checked += 1;
            } else if program.contains('/') {
                assert!(Path::new(ROOT).join(program).is_file(), "{}: {line}", path.display());
            }
        }
    }
    assert!(checked >= 3);
}

#[test]
fn programs_in_the_docs_are_accepted() {
    for (path, page) in pages() {
        for block in blocks(&page, "prolog").filter(|block| !block.contains("#include")) {
            tertium::Program::parse(block).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        }
    }
}

#[test]
fn links_lead_somewhere() {
    for (path, page) in pages() {
        for target in page
            .split("](")
            .skip(1)
            .map(|rest| rest.split([')', '#']).next().unwrap())
            .filter(|target| !target.contains(':'))
        {
            assert!(path.parent().unwrap().join(target).exists(), "{}: {target}", path.display());
        }
    }
}
