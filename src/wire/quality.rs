//! Link quality as olsrd writes it: what a link loses.

/// The two delivery ratios of a link, in 255ths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Quality {
    /// Towards the node that reports it.
    pub lq: u8,
    /// Away from that node.
    pub nlq: u8,
}

impl Quality {
    pub const PERFECT: Self = Self { lq: 255, nlq: 255 };
    /// The [`scaled_etx`](Self::scaled_etx) of a perfect link.
    pub const UNIT: u32 = 256;
    /// A link that needs more tries than this for a frame is no link.
    const MAX_ETX: u32 = 64;

    /// ETX in 256ths.
    pub fn scaled_etx(self) -> u32 {
        let product = u32::from(self.lq) * u32::from(self.nlq);
        let etx = (255 * 255 * Self::UNIT).checked_div(product);
        etx.unwrap_or(u32::MAX)
    }

    pub fn etx(self) -> f64 {
        f64::from(self.scaled_etx()) / f64::from(Self::UNIT)
    }

    pub fn is_usable(self) -> bool {
        self.scaled_etx() <= Self::MAX_ETX * Self::UNIT
    }

    pub fn inbound(self) -> f64 {
        f64::from(self.lq) / 255.0
    }

    pub fn outbound(self) -> f64 {
        f64::from(self.nlq) / 255.0
    }
}
