//! The files that a Soufflé program names.

/// A relation in a file. The name `-` stands for a standard stream.
#[derive(Clone, Debug)]
pub struct Layout {
    pub relation: String,
    pub file: String,
    pub delimiter: String,
    pub has_header: bool,
    /// Whether fields are quoted as in RFC 4180.
    pub is_quoted: bool,
}

impl Layout {
    pub fn plain(relation: &str, extension: &str) -> Self {
        let file = format!("{relation}.{extension}");
        Self { relation: relation.to_owned(), file, delimiter: "\t".to_owned(), has_header: false, is_quoted: false }
    }

    /// `R.undefined.csv` for `R.csv`.
    pub fn undefined_file(&self) -> String {
        match self.file.rsplit_once('.').filter(|(_, extension)| !extension.contains('/')) {
            Some((stem, extension)) => format!("{stem}.undefined.{extension}"),
            None => format!("{}.undefined", self.file),
        }
    }
}
