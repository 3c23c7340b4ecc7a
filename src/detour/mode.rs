//! The ways of detouring that a user can choose.

use serde::{Deserialize, Serialize};

/// How packets are steered round congestion.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum DetourMode {
    /// Not at all. Links that fall silent are still left at once.
    Off,
    /// By Kaji and Yoshihiro's first table alone.
    OneTable,
    /// By both of their tables.
    TwoTables,
    /// By least-cost paths over the whole topology, with congested areas penalised.
    #[default]
    Auto,
}
