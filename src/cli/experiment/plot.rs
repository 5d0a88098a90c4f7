//! A figure as SVG.

use dropsketch::plan::experiment::{Figure, Point, Scale};
use plotters::prelude::*;

use super::axis::Ruler;

const FONT: &str = "sans-serif";
const PLOT_WIDTH: u32 = 700;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(40, 40, 40),
    RGBColor(86, 180, 233),
];

type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;

pub fn svg(figure: &Figure) -> Drawn<String> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (PLOT_WIDTH + 250, 480)).into_drawing_area();
        page.fill(&WHITE)?;
        let (left, right) = page.split_horizontally(PLOT_WIDTH);
        draw_chart(figure, &left)?;
        draw_legend(figure, &right)?;
        page.present()?;
    }
    Ok(svg)
}

fn draw_chart(figure: &Figure, area: &Area) -> Drawn<()> {
    let at = |point: &Point, y: f64| {
        let x = point.x as f64;
        (
            x,
            if figure.y.scale == Scale::PerX {
                y / x
            } else {
                y
            },
        )
    };
    let points = || figure.series.iter().flat_map(|series| &series.points);
    let heights = points().flat_map(|point| {
        let (low, high) = point.interval.unzip();
        [Some(point.y), low, high, point.expected]
            .into_iter()
            .flatten()
            .map(move |y| at(point, y).1)
    });
    let x = Ruler::new(figure.x.scale, points().map(|point| point.x as f64));
    let y = Ruler::new(figure.y.scale, heights);
    let mut chart = ChartBuilder::on(area)
        .caption(figure.title, (FONT, 22))
        .margin(14)
        .x_label_area_size(48)
        .y_label_area_size(84)
        .build_cartesian_2d(x.clone(), y.clone())?;
    chart
        .configure_mesh()
        .x_desc(figure.x.label)
        .y_desc(figure.y.label)
        .x_label_formatter(&|&value| x.label(value))
        .y_label_formatter(&|&value| y.label(value))
        .label_style((FONT, 16))
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (series, colour) in figure.series.iter().zip(COLOURS.iter().cycle()) {
        let points = || series.points.iter();
        let expected: Vec<_> = points()
            .filter_map(|point| Some(at(point, point.expected?)))
            .collect();
        chart.draw_series(DashedLineSeries::new(
            expected,
            5,
            4,
            colour.stroke_width(1),
        ))?;
        let line = LineSeries::new(
            points().map(|point| at(point, point.y)),
            colour.filled().stroke_width(2),
        );
        chart.draw_series(line.point_size(3))?;
        chart.draw_series(points().filter_map(|point| {
            let (low, high) = point.interval?;
            let [(x, low), (_, y), (_, high)] = [low, point.y, high].map(|y| at(point, y));
            Some(ErrorBar::new_vertical(x, low, y, high, colour.filled(), 6))
        }))?;
    }
    Ok(())
}

fn draw_legend(figure: &Figure, area: &Area) -> Drawn<()> {
    let row = |index: usize| 60 + 24 * index as i32;
    for (index, (series, colour)) in figure.series.iter().zip(COLOURS.iter().cycle()).enumerate() {
        let y = row(index);
        area.draw(&PathElement::new(
            [(0, y + 6), (24, y + 6)],
            colour.stroke_width(3),
        ))?;
        area.draw(&Text::new(series.name.as_str(), (32, y), (FONT, 16)))?;
    }
    let mut notes = vec!["Bars: 95% intervals".to_owned()];
    if !figure.expectation.is_empty() {
        notes.push(format!("Dashes: {}", figure.expectation));
    }
    let certain = figure
        .series
        .iter()
        .flat_map(|series| &series.points)
        .any(|point| point.y == 1.0);
    if figure.y.scale == Scale::Nines && certain {
        notes.push("At the top: no trial failed".to_owned());
    }
    for (index, note) in notes.into_iter().enumerate() {
        area.draw(&Text::new(
            note,
            (0, row(figure.series.len() + 1 + index)),
            (FONT, 16),
        ))?;
    }
    Ok(())
}
