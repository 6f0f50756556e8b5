//! Line and scatter charts as SVG, drawn by plotters.

use plotters::prelude::*;

use crate::error::{Error, Result};

/// Told apart by people with the common kinds of colour blindness too (Okabe and Ito).
pub const COLOURS: [(u8, u8, u8); 7] =
    [(0, 114, 178), (230, 159, 0), (0, 158, 115), (213, 94, 0), (204, 121, 167), (86, 180, 233), (90, 90, 90)];

/// Both axes are logarithmic.
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<(String, Vec<(f64, f64)>)>,
    /// Points alone, and the line on which x equals y.
    pub is_scatter: bool,
}

pub struct Axis {
    pub name: String,
    pub label: fn(f64) -> String,
}

/// Round numbers from below `values` to above them: 1, 2, 5, 10 where few decades are spanned.
fn ticks(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let (low, high) = (values.clone().fold(f64::INFINITY, f64::min), values.fold(0.0, f64::max));
    let (low, high) = if low <= high { (low, high) } else { (1.0, 1.0) };
    let steps: &[f64] = match high / low {
        ..4.0 => &[1.0, 1.2, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0],
        ..500.0 => &[1.0, 2.0, 5.0],
        _ => &[1.0],
    };
    let all: Vec<f64> = (-10..=20).flat_map(|power| steps.iter().map(move |step| step * 10_f64.powi(power))).collect();
    let first = all.partition_point(|&tick| tick <= low * 1.0001).saturating_sub(1);
    all[first..=all.partition_point(|&tick| tick < high * 0.9999).max(first + 1).min(all.len() - 1)].to_vec()
}

impl Chart {
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let height = (20 * self.series.len() as u32 + 80).max(400);
        self.draw(SVGBackend::with_string(&mut svg, (800, height)).into_drawing_area()).map_err(Error::internal)?;
        Ok(svg)
    }

    fn draw(&self, area: DrawingArea<SVGBackend, plotters::coord::Shift>) -> Result<(), Box<dyn std::error::Error>> {
        let is_shown = |&(x, y): &(f64, f64)| x > 0.0 && y > 0.0;
        let points = self.series.iter().flat_map(|(_, points)| points).copied().filter(is_shown);
        let both = || ticks(points.clone().flat_map(<[f64; 2]>::from));
        let (xs, ys) = if self.is_scatter {
            (both(), both())
        } else {
            (ticks(points.clone().map(|point| point.0)), ticks(points.clone().map(|point| point.1)))
        };
        let axis = |ticks: &[f64]| (ticks[0]..ticks[ticks.len() - 1]).log_scale().with_key_points(ticks.to_vec());
        area.fill(&WHITE)?;
        let (plot, legend) = area.titled(&self.title, ("sans-serif", 17))?.split_horizontally(570);
        let mut chart = ChartBuilder::on(&plot)
            .margin(14)
            .margin_right(24)
            .x_label_area_size(42)
            .y_label_area_size(76)
            .build_cartesian_2d(axis(&xs), axis(&ys))?;
        let (x_label, y_label) = (|value: &f64| (self.x.label)(*value), |value: &f64| (self.y.label)(*value));
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x.name).y_desc(&self.y.name).x_label_formatter(&x_label).y_label_formatter(&y_label);
        mesh.label_style(("sans-serif", 14)).bold_line_style(BLACK.mix(0.1)).light_line_style(TRANSPARENT).draw()?;
        if self.is_scatter {
            chart.draw_series(LineSeries::new(xs.iter().map(|&tick| (tick, tick)), BLACK.mix(0.4)))?;
        }
        for (row, ((name, points), &(red, green, blue))) in (1..).zip(self.series.iter().zip(COLOURS.iter().cycle())) {
            let (colour, points) = (RGBColor(red, green, blue), points.iter().copied().filter(is_shown));
            if !self.is_scatter {
                chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2)))?;
            }
            // Once the colours are used up, the shape of the points tells the series apart.
            let (key, style) = ((6, 20 * row + 5), colour.filled());
            match (row - 1) as usize / COLOURS.len() % 3 {
                0 => {
                    chart.draw_series(points.map(|point| Circle::new(point, 3, style)))?;
                    legend.draw(&Circle::new(key, 5, style))?;
                }
                1 => {
                    chart.draw_series(points.map(|point| TriangleMarker::new(point, 6, style)))?;
                    legend.draw(&TriangleMarker::new(key, 6, style))?;
                }
                _ => {
                    chart.draw_series(points.map(|point| Cross::new(point, 4, colour.stroke_width(2))))?;
                    legend.draw(&Cross::new(key, 4, colour.stroke_width(2)))?;
                }
            }
            legend.draw(&Text::new(name.as_str(), (16, 20 * row), ("sans-serif", 14)))?;
        }
        Ok(area.present()?)
    }
}
