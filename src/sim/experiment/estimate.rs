//! A mean, and how far to trust it.

use serde::Serialize;

/// The 97.5% points of Student's t for 1 to 4 degrees of freedom, where the series below is poor.
const FEW: [f64; 4] = [12.706, 4.303, 3.182, 2.776];

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval. One sample gives none.
    pub ci95: Option<f64>,
}

impl Estimate {
    /// Samples that are not finite were not measured, and are left out.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        let samples: Vec<f64> = samples.into_iter().filter(|x| x.is_finite()).collect();
        let freedom = samples.len().checked_sub(1)?;
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let squares: f64 = samples.iter().map(|x| (x - mean).powi(2)).sum();
        let ci95 =
            (freedom > 0).then(|| student(freedom) * (squares / (count - 1.0) / count).sqrt());
        Some(Self { mean, ci95 })
    }
}

/// As in `97.3 ±0.8`, to the formatter's precision.
impl std::fmt::Display for Estimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.mean.fmt(f)?;
        self.ci95.map_or(Ok(()), |ci95| {
            f.write_str(" ±")?;
            ci95.fmt(f)
        })
    }
}

/// Past the table, Fisher's expansion (Abramowitz and Stegun 26.7.5), which is then within 0.1%.
fn student(freedom: usize) -> f64 {
    let v = freedom as f64;
    let series = 1.959_964 + (2.372_27 + (2.822_5 + (2.555_8 + 1.589_5 / v) / v) / v) / v;
    FEW.get(freedom - 1).copied().unwrap_or(series)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_textbook() {
        let show = |samples: &[f64]| Estimate::of(samples.to_vec()).map(|e| format!("{e:.2}"));
        assert_eq!(show(&[f64::NAN]), None);
        assert_eq!(show(&[3.0, f64::NAN]).unwrap(), "3.00");
        assert_eq!(show(&[1.0, 2.0, 3.0]).unwrap(), "2.00 ±2.48");
        for (freedom, t) in [(5, 2.571), (9, 2.262), (99, 1.984)] {
            assert!((student(freedom) - t).abs() < 0.003);
        }
    }
}
