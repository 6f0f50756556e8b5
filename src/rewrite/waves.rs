//! Sums and products of sines and cosines in one normal form, so that two spellings of a formula can be seen to be equal.
//!
//! The form is the Fourier series: a sum of complex amplitudes, each times `e^(i w·x)` for a vector `w` of frequencies and
//! the vector `x` of the angles that the formula reads.

use crate::eval::{may_fail, named_call};
use crate::query::{Expr, Function, Type, Value};

/// A latitude and a longitude on each side.
pub const ANGLES: usize = 4;
/// A distance on the sphere has 13 terms, so a formula with far more is none.
const MOST_TERMS: usize = 128;
/// Frequencies that differ by a few roundings are the same.
const SAME_FREQUENCY: f64 = 1e-15;

pub type Frequencies = [f64; ANGLES];

#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub frequencies: Frequencies,
    pub real: f64,
    pub imaginary: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Waves(pub Vec<Term>);

/// A constant plus multiples of the angles.
#[derive(Clone, Copy, Default)]
pub struct Phase {
    pub frequencies: Frequencies,
    pub constant: f64,
}

impl Phase {
    pub fn of(angle: usize, frequency: f64) -> Self {
        let mut phase = Self::default();
        phase.frequencies[angle] = frequency;
        phase
    }

    fn scaled(self, factor: f64) -> Self {
        Self { frequencies: self.frequencies.map(|own| own * factor), constant: self.constant * factor }
    }

    pub fn plus(self, factor: f64, other: Self) -> Self {
        let frequencies = std::array::from_fn(|angle| self.frequencies[angle] + factor * other.frequencies[angle]);
        Self { frequencies, constant: self.constant + factor * other.constant }
    }
}

impl Waves {
    pub fn constant(value: f64) -> Self {
        Self(vec![Term { frequencies: [0.0; ANGLES], real: value, imaginary: 0.0 }])
    }

    pub fn cosine(phase: Phase) -> Self {
        let (sine, cosine) = phase.constant.sin_cos();
        let half = |sign: f64| Term {
            frequencies: phase.scaled(sign).frequencies,
            real: cosine / 2.0,
            imaginary: sign * sine / 2.0,
        };
        Self::default().plus(1.0, &Self(vec![half(1.0), half(-1.0)]))
    }

    pub fn sine(phase: Phase) -> Self {
        Self::cosine(Phase { constant: phase.constant - std::f64::consts::FRAC_PI_2, ..phase })
    }

    fn position(&self, frequencies: Frequencies) -> Option<usize> {
        let is_same = |(a, b): (f64, f64)| (a - b).abs() <= SAME_FREQUENCY * a.abs();
        self.0.iter().position(|term| term.frequencies.into_iter().zip(frequencies).all(is_same))
    }

    /// The real amplitude of these frequencies.
    pub fn amplitude(&self, frequencies: Frequencies) -> f64 {
        self.position(frequencies).map_or(0.0, |position| self.0[position].real)
    }

    /// The most that it can be, anywhere.
    pub fn size(&self) -> f64 {
        self.0.iter().map(|term| term.real.hypot(term.imaginary)).sum()
    }

    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        for term in &other.0 {
            let position = self.position(term.frequencies).unwrap_or_else(|| {
                self.0.push(Term { real: 0.0, imaginary: 0.0, ..*term });
                self.0.len() - 1
            });
            self.0[position].real += factor * term.real;
            self.0[position].imaginary += factor * term.imaginary;
        }
        self
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut products = Vec::new();
        for (a, b) in self.0.iter().flat_map(|a| other.0.iter().map(move |b| (a, b))) {
            products.push(Term {
                frequencies: std::array::from_fn(|angle| a.frequencies[angle] + b.frequencies[angle]),
                real: a.real * b.real - a.imaginary * b.imaginary,
                imaginary: a.real * b.imaginary + a.imaginary * b.real,
            });
        }
        Self::default().plus(1.0, &Self(products))
    }
}

/// Puts formulas in the normal form, and notes what it meets on the way.
#[derive(Default)]
pub struct Reader {
    /// Whatever stands in a phase and is no sum or multiple.
    pub angles: Vec<Expr>,
    /// Whether a phase is computed in single precision.
    pub is_coarse: bool,
    /// The largest size of any part, which its rounding errors are relative to.
    pub largest: f64,
}

fn number(expr: &Expr) -> Option<f64> {
    match expr.as_literal()? {
        Value::Float(bits) => Some(f64::from_bits(*bits)).filter(|value| value.is_finite()),
        Value::Exact(value) if expr.ty.is_number() => Some(*value as f64 / 10_f64.powi(expr.ty.scale().into())),
        _ => None,
    }
}

impl Reader {
    /// `None` unless `expr` is made of constants, `+ - *`, squares, and sines and cosines of phases.
    pub fn waves(&mut self, expr: &Expr) -> Option<Waves> {
        let waves = match (number(expr), expr.as_call(), named_call(expr)) {
            _ if expr.ty != Type::Float64 => return None,
            (Some(value), ..) => Waves::constant(value),
            (_, Some((Function::Add, [a, b])), _) => self.waves(a)?.plus(1.0, &self.waves(b)?),
            (_, Some((Function::Subtract, [a, b])), _) => self.waves(a)?.plus(-1.0, &self.waves(b)?),
            (_, Some((Function::Negate, [a])), _) => Waves::default().plus(-1.0, &self.waves(a)?),
            (_, Some((Function::Multiply, [a, b])), _) => self.waves(a)?.times(&self.waves(b)?),
            (_, Some((Function::Divide, [a, b])), _) => Waves::default().plus(1.0 / number(b)?, &self.waves(a)?),
            (.., Some(("power", [base, exponent]))) if number(exponent) == Some(2.0) => {
                let base = self.waves(base)?;
                base.times(&base)
            }
            (.., Some(("sin", [phase]))) => Waves::sine(self.phase(phase)?),
            (.., Some(("cos", [phase]))) => Waves::cosine(self.phase(phase)?),
            _ => return None,
        };
        self.largest = self.largest.max(waves.size());
        (waves.0.len() <= MOST_TERMS && waves.size().is_finite()).then_some(waves)
    }

    fn phase(&mut self, expr: &Expr) -> Option<Phase> {
        self.is_coarse |= expr.ty == Type::Float32 && expr.as_call().is_some();
        Some(match (number(expr), expr.as_call(), named_call(expr)) {
            (Some(constant), ..) => Phase { constant, ..Phase::default() },
            (_, Some((Function::Add, [a, b])), _) => self.phase(a)?.plus(1.0, self.phase(b)?),
            (_, Some((Function::Subtract, [a, b])), _) => self.phase(a)?.plus(-1.0, self.phase(b)?),
            (_, Some((Function::Negate, [a])), _) => self.phase(a)?.scaled(-1.0),
            (_, Some((Function::Multiply, [a, b])), _) if let Some(factor) = number(b) => self.phase(a)?.scaled(factor),
            (_, Some((Function::Multiply, [a, b])), _) if let Some(factor) = number(a) => self.phase(b)?.scaled(factor),
            (_, Some((Function::Divide, [a, b])), _) if expr.ty.is_float() => self.phase(a)?.scaled(1.0 / number(b)?),
            (_, Some((Function::Cast, [a])), _) if expr.is_widening() => self.phase(a)?,
            (.., Some(("radians", [a]))) => self.phase(a)?.scaled(1_f64.to_radians()),
            _ => Phase::of(self.angle(expr)?, 1.0),
        })
    }

    fn angle(&mut self, expr: &Expr) -> Option<usize> {
        if !self.angles.contains(expr) && !may_fail(expr) && expr.ty.is_number() {
            self.angles.push(expr.clone());
        }
        self.angles.iter().position(|known| known == expr).filter(|&position| position < ANGLES)
    }
}
