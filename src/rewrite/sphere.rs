//! Distances on a sphere, however they are spelled, as chords between unit vectors.
//!
//! The terms of the law of cosines nearly cancel, so its bounds are far wider than any radius; and in the haversine formula
//! longitudes wrap round and mean nothing at a pole. But both are a line in the cosine of the central angle, which is
//! `1 - chord² / 2`. With that in their place, a radius is a band on each of x, y and z.

use super::waves::{ANGLES, Phase, Reader, Waves};
use crate::eval::{call_named, named_call};
use crate::query::{AliasSet, Expr, Function, Type, Value};

/// In radians. It takes in the codes that files use for a missing place, such as 9999 degrees, and leaves a double 1e-13 of
/// error. A place beyond it is compared with every other.
const LARGEST_ANGLE: f64 = 256.0;
/// Relative to the formula's largest part: ten times that error. It makes a radius on the Earth about 10 m wider.
const ERROR: f64 = 1e-12;
/// The same two for angles in single precision, where the error is that of a place rather than of the formula.
const LARGEST_COARSE_ANGLE: f64 = 8.0;
const COARSE_ERROR: f64 = 4e-6;
/// Each part of a condition is tried, so a huge one is left alone.
const LARGEST_CONDITION: usize = 300;

/// `condition` with its great-circle formulas replaced, if it has any. That is only for bounds: see "give or take".
pub fn by_chords(condition: &Expr, aliases_of: &dyn Fn(&Expr) -> AliasSet) -> Option<Expr> {
    if condition.size() > LARGEST_CONDITION || !has_wave(condition) {
        return None;
    }
    let mut replaced = condition.clone();
    replaced.replace(&|part| as_chord(part, aliases_of));
    (replaced != *condition).then_some(replaced)
}

fn has_wave(expr: &Expr) -> bool {
    matches!(named_call(expr), Some(("sin" | "cos", _)))
        || expr.as_call().is_some_and(|(_, arguments)| arguments.iter().any(has_wave))
}

/// The positions of one side's two angles.
#[derive(Clone, Copy)]
struct Place {
    latitude: usize,
    longitude: usize,
}

fn as_chord(formula: &Expr, aliases_of: &dyn Fn(&Expr) -> AliasSet) -> Option<Expr> {
    let mut reader = Reader::default();
    let waves = reader.waves(formula)?;
    let aliases: Vec<usize> = reader.angles.iter().map(|angle| aliases_of(angle).single()).collect::<Option<_>>()?;
    let (own, other): (Vec<usize>, Vec<usize>) = (0..aliases.len()).partition(|&angle| aliases[angle] == aliases[0]);
    let (&[a, b], &[c, d]) = (&own[..], &other[..]) else { return None };
    if aliases[c] != aliases[d] {
        return None;
    }
    // The radians in one unit of each angle.
    let significant = waves.0.iter().filter(|term| term.real.hypot(term.imaginary) > ERROR * reader.largest);
    let units: [f64; ANGLES] =
        std::array::from_fn(|angle| significant.clone().map(|term| term.frequencies[angle].abs()).fold(0.0, f64::max));
    let place = |latitude, longitude| Place { latitude, longitude };
    let choices = [place(a, b), place(b, a)].into_iter().flat_map(|own| [[own, place(c, d)], [own, place(d, c)]]);
    for places in choices {
        let cosine = central_cosine(places, units);
        let marker = Phase::default().plus(1.0, Phase { frequencies: units, constant: 0.0 });
        let marker = marker.plus(-2.0, Phase::of(places[1].longitude, units[places[1].longitude])).frequencies;
        let slope = waves.amplitude(marker) / cosine.amplitude(marker);
        let offset = waves.amplitude([0.0; ANGLES]);
        let rest = waves.clone().plus(-slope, &cosine).plus(-1.0, &Waves::constant(offset));
        if slope.is_normal() && !units.contains(&0.0) && rest.size() <= ERROR * reader.largest / 10.0 {
            return Some(line_in_chord(&reader, places, units, offset + slope, -slope / 2.0));
        }
    }
    None
}

fn central_cosine([from, to]: [Place; 2], units: [f64; ANGLES]) -> Waves {
    let phase = |angle: usize| Phase::of(angle, units[angle]);
    let sines = Waves::sine(phase(from.latitude)).times(&Waves::sine(phase(to.latitude)));
    let cosines = Waves::cosine(phase(from.latitude)).times(&Waves::cosine(phase(to.latitude)));
    sines.plus(1.0, &cosines.times(&Waves::cosine(phase(from.longitude).plus(-1.0, phase(to.longitude)))))
}

/// `offset + slope * chord²`, give or take the formula's rounding.
fn line_in_chord(reader: &Reader, places: [Place; 2], units: [f64; ANGLES], offset: f64, slope: f64) -> Expr {
    let real = |value: f64| Expr::literal(Value::Float(value.to_bits()), Type::Float64);
    let operate = |function: Function, a: Expr, b: Expr| Expr::call(function, vec![a, b], Type::Float64);
    let named = |name: &str, arguments: Vec<Expr>| call_named(name, arguments, Type::Float64);
    let radians = |angle: usize| {
        let as_double = Expr::call(Function::Cast, vec![reader.angles[angle].clone()], Type::Float64);
        operate(Function::Multiply, as_double, real(units[angle]))
    };
    let largest_angle = if reader.is_coarse { LARGEST_COARSE_ANGLE } else { LARGEST_ANGLE };
    let squares = ["sphere x", "sphere y", "sphere z"].map(|axis| {
        let [from, to] = places
            .map(|place| named(axis, vec![radians(place.latitude), radians(place.longitude), real(largest_angle)]));
        let mut difference = operate(Function::Subtract, from, to);
        if reader.is_coarse {
            difference = named("give or take", vec![difference, real(COARSE_ERROR)]);
        }
        named("power", vec![difference, real(2.0)])
    });
    let [x, y, z] = squares;
    let chord_squared = operate(Function::Add, operate(Function::Add, x, y), z);
    let line = operate(Function::Add, real(offset), operate(Function::Multiply, real(slope), chord_squared));
    named("give or take", vec![line, real(ERROR * reader.largest)])
}
