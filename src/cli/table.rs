//! Aligned text for a terminal.

use std::fmt;
use std::io::Write;

use tabwriter::TabWriter;

use crate::base::escape_control;

/// Columns two spaces apart, each as wide as its widest cell. An empty cell shows as `-`.
#[derive(Debug, Default)]
pub(super) struct Table {
    /// Tab-separated lines. Tabs and line ends within cells are escaped.
    lines: String,
}

impl Table {
    /// A table with a heading. [`Table::default`] has none.
    pub fn new(heading: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self::default();
        table.row(heading);
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = cells.into_iter().map(|cell| match cell.as_ref() {
            "" => "-".to_owned(),
            cell => escape_control(cell),
        });
        self.lines += &cells.collect::<Vec<_>>().join("\t");
        self.lines.push('\n');
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut aligned = TabWriter::new(Vec::new()).minwidth(0).padding(2);
        (aligned.write_all(self.lines.as_bytes())).map_err(|_| fmt::Error)?;
        let bytes = aligned.into_inner().map_err(|_| fmt::Error)?;
        f.write_str(&String::from_utf8_lossy(&bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_by_width_on_screen() {
        let mut table = Table::new(["NAME", "HOPS"]);
        table.row(["迂回路", "1"]);
        table.row(["", "12"]);
        assert_eq!(table.to_string(), "NAME    HOPS\n迂回路  1\n-       12\n");
    }

    #[test]
    fn a_cell_cannot_steer_the_terminal() {
        let table = Table::new(["a\n\u{1b}[2J\u{9b}\u{202e}"]);
        assert_eq!(table.to_string(), "a\\n\\u{1b}[2J\\u{9b}\\u{202e}\n");
    }
}
