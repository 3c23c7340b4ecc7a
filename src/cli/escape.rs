//! Any text as literal text of another language.

use crate::base::escape_control;

/// For an XML element's content, or an attribute in double quotes.
pub(super) fn xml(text: &str) -> String {
    escape_control(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// For a Graphviz label in double quotes, where both entities and backslashes have a meaning.
pub(super) fn dot(text: &str) -> String {
    xml(text).replace('\\', r"\\")
}
