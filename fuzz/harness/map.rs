//! The maps that `ukai sim map` reads.

/// A NetJSON or Freifunk map.
pub fn map_file(bytes: &[u8]) {
    if let Ok(graph) = super::file::parse(&String::from_utf8_lossy(bytes)) {
        for (to, link) in (0..graph.nodes()).flat_map(|node| graph.links(node)) {
            assert!(to < graph.nodes() && (0.0..=1.0).contains(&link.loss));
        }
    }
}
