//! An axis of a chart, with its ticks at round numbers.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

#[derive(Clone)]
pub(super) struct Scale {
    pub range: Range<f64>,
    /// Whether its values are decimal logarithms.
    is_logarithmic: bool,
}

/// The least and the greatest of the finite `values`, or zeros.
pub(super) fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let widened = |[low, high]: [f64; 2], [value, _]: [f64; 2]| [low.min(value), high.max(value)];
    values.filter(|value| value.is_finite()).map(|value| [value; 2]).reduce(widened).unwrap_or_default()
}

impl Scale {
    /// From `low` to `high` with `margin` of that on each side. It does not magnify round-off.
    pub fn linear([low, high]: [f64; 2], margin: f64) -> Self {
        let [low, high] = [low, high].map(|end| end.clamp(-1e300, 1e300));
        let size = Some(low.abs().max(high.abs())).filter(|&size| size > 1e-290).unwrap_or(1.0);
        let margin = if high - low > 1e-9 * size { margin * (high - low) } else { 0.05 * size };
        Self { range: low - margin..high + margin, is_logarithmic: false }
    }

    pub fn logarithmic([low, high]: [f64; 2]) -> Self {
        let margin = (0.04 * (high - low)).max(0.1).max(0.4 - (high - low) / 2.0);
        Self { range: low - margin..high + margin, is_logarithmic: true }
    }

    pub fn span(&self) -> f64 {
        self.range.end - self.range.start
    }

    /// The distance between ticks: 1, 2 or 5 times a power of ten.
    fn spacing(&self, most_ticks: usize) -> f64 {
        let least = self.span() / most_ticks.max(2) as f64;
        let decade = 10f64.powf(least.log10().floor());
        [1.0, 2.0, 5.0]
            .into_iter()
            .map(|factor| factor * decade)
            .find(|&spacing| spacing >= least)
            .unwrap_or(10.0 * decade)
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share = ((value - self.range.start) / self.span()).clamp(0.0, 1.0);
        from + (f64::from(to - from) * share).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let Range { start, end } = self.range;
        if !self.is_logarithmic {
            let spacing = self.spacing(hint.bold_points());
            let ticks = (start / spacing - 1e-6).ceil() as i64..=(end / spacing + 1e-6).floor() as i64;
            return ticks.map(|tick| tick as f64 * spacing).collect();
        }
        let mantissas: &[f64] = if self.span() < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let decades = (start.floor() as i32..=end as i32).step_by(1 + self.span() as usize / 12);
        let ticks = decades
            .flat_map(|decade| mantissas.iter().map(move |mantissa| f64::from(decade) + mantissa.log10()));
        ticks.filter(|tick| self.range.contains(tick)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        if self.is_logarithmic {
            return format!("{:.0e}", 10f64.powf(*value));
        }
        let rounded: f64 = format!("{value:.12e}").parse().unwrap_or(*value);
        let is_plain =
            rounded == 0.0 || (2e-3..1e6).contains(&self.range.start.abs().max(self.range.end.abs()));
        if is_plain { format!("{rounded}") } else { format!("{rounded:e}") }
    }
}
