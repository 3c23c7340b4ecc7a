//! Aligned text for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::base::harmless;

/// Columns two spaces apart, each as wide as its widest cell. An empty cell shows as `-`.
#[derive(Debug, Default)]
pub(super) struct Table {
    rows: Vec<Vec<String>>,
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
            cell => harmless(cell),
        });
        self.rows.push(cells.collect());
    }
}

impl std::fmt::Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut widths = Vec::new();
        for row in &self.rows {
            widths.resize(widths.len().max(row.len()), 0);
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        for row in &self.rows {
            let mut gap = 0;
            for (width, cell) in widths.iter().zip(row) {
                write!(f, "{:gap$}{cell}", "")?;
                gap = width - cell.width() + 2;
            }
            writeln!(f)?;
        }
        Ok(())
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
