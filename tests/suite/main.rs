//! All integration tests, as one program so that it is linked once.

mod support;

mod arithmetic;
mod cluster;
mod command_line;
mod constructs;
mod explanations;
mod files;
mod language;
mod library;
mod limits;
mod lost_work;
mod manual;
mod other_tools;
mod properties;
mod random_programs;
mod released_api;
mod released_results;
mod scale;
mod watching;
