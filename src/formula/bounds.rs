//! Encloses a formula by interval arithmetic (Moore, *Interval Analysis*, 1966).
//!
//! Ranges alone overestimate, and cannot tell a smooth extremum from a hidden peak. So each operation also says
//! whether its own argument moves too far for it to be smooth, and the parts that are not are carried to the result.
//! Ends are not rounded outwards, since what matters is what the program computes.

use smallvec::SmallVec;

use super::graph::Node;
use super::operation::{Binary, Call, Operation, Unary};
use super::shape::{Flaw, Shape, near_pole};
use super::subgraph::Formula;
use crate::data::{Data, Seam, Variation};
use crate::noise;
use crate::problem::{Course, Enclosure, Interval, Place, Region, Roughness, SURVEY_INTERVALS, Scrutiny};

/// A longer formula needs the heap.
const NODES_ON_STACK: usize = 128;

/// How far the argument of an exponential may move on a smooth path. At the second, samples of a Gaussian still add up
/// to its integral within 1e-5.
const CLOSE_TRAVEL: f64 = 1.5;
const COARSE_TRAVEL: f64 = 5.0;

/// A map with more than this many values across a cell can hide a peak between the nodes.
const PIXELS_IN_A_CELL: f64 = 1.02;

#[derive(Clone, Copy)]
struct Bound {
    range: Interval,
    travel: f64,
    roughness: Roughness,
    /// The travel as a share of the least magnitude on the same path. It keeps `1/(1 + exp(x - t))` smooth in `t`
    /// for all `x` at once.
    growth: f64,
    /// Whether it depends on nothing but time.
    is_timed: bool,
}

impl Formula {
    pub fn write_values(&self, at: &Place<'_>, out: &mut [f64]) {
        let mut values = SmallVec::<[f64; NODES_ON_STACK]>::new();
        for node in &self.nodes {
            values.push(match *node {
                Node::Constant(bits) => f64::from_bits(bits),
                Node::Time => at.t,
                Node::Global(number) => self.globals[number].register.get(),
                Node::Derivative(..)
                | Node::Noise { .. }
                | Node::Normal(_)
                | Node::Delta { .. }
                | Node::Jet { .. } => {
                    unreachable!("the scope replaces it")
                }
                Node::Coordinate(axis) => at.x[axis],
                Node::Random { seed } => noise::uniform(seed, at.node),
                Node::Value { field } => at.values[field],
                Node::Gradient { field, axis } => at.gradients[self.gradient_number(field, axis)],

                Node::Apply(operation, arguments) => {
                    operation.value(arguments.map(|id| values[id]), &self.data)
                }
            });
        }
        out.iter_mut().zip(&self.roots).for_each(|(out, &root)| *out = values[root]);
    }

    pub fn write_enclosures(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        let mut bounds = SmallVec::<[Bound; NODES_ON_STACK]>::new();
        for node in &self.nodes {
            let given = |course: Course| Bound::of(course, false);
            bounds.push(match *node {
                Node::Constant(bits) => Bound::of(Course::at(f64::from_bits(bits)), true),
                Node::Time => Bound::of(region.t, true),
                // A search for switches looks far ahead.
                Node::Global(_) if region.scrutiny == Scrutiny::Switches => given(Course::UNKNOWN),
                Node::Global(number) => given(Course::at(self.globals[number].register.get())),
                Node::Derivative(..)
                | Node::Noise { .. }
                | Node::Normal(_)
                | Node::Delta { .. }
                | Node::Jet { .. } => {
                    unreachable!("the scope replaces it")
                }
                Node::Coordinate(axis) => given(region.x[axis]),
                Node::Random { seed } => given(
                    region
                        .node
                        .map_or(Course::resting(0.0, 1.0), |node| Course::at(noise::uniform(seed, node))),
                ),
                Node::Value { field } => given(region.values[field]),
                Node::Gradient { field, axis } => given(region.gradients[self.gradient_number(field, axis)]),

                Node::Apply(operation, [a, b, c]) => {
                    let arguments = [&bounds[a], &bounds[b], &bounds[c]];
                    let is_timed = arguments.iter().all(|bound| bound.is_timed);
                    let rules = Rules { scrutiny: region.scrutiny, is_timed };
                    match operation {
                        Operation::Read(call) => {
                            rules.read(&self.data[usize::from(call.data)], call, arguments)
                        }
                        _ => rules.apply(operation, arguments, a == b),
                    }
                    .tightened()
                }
            });
        }
        for (out, &root) in out.iter_mut().zip(&self.roots) {
            let Bound { range, travel, roughness, .. } = bounds[root];
            *out = Enclosure { range, travel, roughness };
        }
    }

    pub(super) fn gradient_number(&self, field: usize, axis: usize) -> usize {
        self.gradients.iter().position(|&of| of == (field, axis)).expect("the list was made from the nodes")
    }
}

/// A product in which zero wins over infinity.
fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

fn truth(can_fail: bool, can_hold: bool) -> Interval {
    Interval { low: f64::from(!can_fail), high: f64::from(can_hold) }
}

fn is_nonzero(a: Interval) -> Interval {
    truth(a.contains(0.0), a.magnitude() > 0.0)
}

impl Bound {
    fn of(course: Course, is_timed: bool) -> Self {
        let Enclosure { range, travel, roughness } = Enclosure::of(course);
        Self { range, travel, roughness, growth: f64::INFINITY, is_timed }.tightened()
    }

    /// Lets the range, the travel and the growth bound each other.
    fn tightened(self) -> Self {
        let travel = self.travel.min(self.range.width()).min(times(self.growth, self.range.magnitude()));
        Self {
            travel,
            growth: self.growth.min(times(travel, self.range.distance_to(0.0).recip())),
            roughness: self.roughness.map(|part| part.min(travel)),
            ..self
        }
    }

    fn negated(&self) -> Self {
        Self { range: Interval { low: -self.range.high, high: -self.range.low }, ..*self }
    }
}

/// What one operation needs to know besides its arguments.
#[derive(Clone, Copy)]
struct Rules {
    scrutiny: Scrutiny,
    is_timed: bool,
}

impl Rules {
    fn apply(self, operation: Operation, [a, b, c]: [&Bound; 3], is_square: bool) -> Bound {
        use Binary::*;
        let binary = match operation {
            Operation::Unary(unary) => return self.unary(unary, a),
            Operation::If => return self.choice(a, b, c),
            Operation::Binary(binary) => binary,
            Operation::Read(_) => unreachable!("it has a rule of its own"),
            Operation::Random | Operation::Clamp => unreachable!("the scope replaces it"),
        };
        let (p, q) = (a.range, b.range);
        let steps = |range: Interval| self.chain(Shape::of_steps(range), &self.sum(a, b));
        let [can_differ, can_agree] = [p != q || p.width() > 0.0, p.low <= q.high && q.low <= p.high];
        match binary {
            Add => self.sum(a, b),
            Subtract => self.sum(a, &b.negated()),
            Multiply if is_square => self.square(a),
            Multiply | Chain => self.product(a, b),
            Divide => self.quotient(a, b),
            Power => self.power(a, b),
            Max => self.larger(a, b),
            Min => self.larger(&a.negated(), &b.negated()).negated(),
            Hypot => self.unary(Unary::Sqrt, &self.sum(&self.square(a), &self.square(b)).tightened()),
            Mod => self.remainder(a, b),
            Atan2 => self.angle(a, b),
            Less => steps(truth(p.high >= q.low, p.low < q.high)),
            LessOrEqual => steps(truth(p.high > q.low, p.low <= q.high)),
            Greater => steps(truth(p.low <= q.high, p.high > q.low)),
            GreaterOrEqual => steps(truth(p.low < q.high, p.high >= q.low)),
            Equal => steps(truth(can_differ, can_agree)),
            NotEqual => steps(truth(can_agree, can_differ)),
            And | Or => {
                let ([p, q], merge) =
                    ([p, q].map(is_nonzero), if binary == And { f64::min } else { f64::max });
                steps(Interval { low: merge(p.low, q.low), high: merge(p.high, q.high) })
            }
        }
    }

    fn bound(self, range: Interval, travel: f64, roughness: Roughness) -> Bound {
        Bound { range, travel, roughness, growth: f64::INFINITY, is_timed: self.is_timed }
    }

    /// Adds the operation's own `flaw`, for an argument that moves by `travel`.
    fn flawed(self, mut result: Bound, flaw: Flaw, travel: f64) -> Bound {
        let reach = match self.scrutiny {
            Scrutiny::Switches if !self.is_timed => return result,
            Scrutiny::Switches => f64::MAX,
            Scrutiny::Close => CLOSE_TRAVEL,
            Scrutiny::Coarse => COARSE_TRAVEL,
        };
        match flaw {
            Flaw::Jump => result.roughness.jump = result.travel,
            Flaw::Kink => result.roughness.kink = result.travel,
            Flaw::Cusp(length) if travel > reach * length => result.roughness.kink = result.travel,
            Flaw::Steep(length) if travel > reach * length => result.roughness.steep = result.travel,
            _ => {}
        }
        result
    }

    /// A function of that `shape` applied to `a`.
    fn chain(self, Shape { range, slope, flaw }: Shape, a: &Bound) -> Bound {
        let result = self.bound(range, times(slope, a.travel), a.roughness.map(|part| times(slope, part)));
        self.flawed(result, flaw, a.travel)
    }

    /// The same for a function whose only flaw is at zero, and that goes as `exponent` there.
    fn chain_near_zero(self, shape: Shape, exponent: f64, a: &Bound) -> Bound {
        let growth =
            if exponent == 0.0 { f64::INFINITY } else { (exponent.abs() * a.growth.ln_1p()).exp_m1() };
        let result = Bound { growth, ..self.chain(Shape { flaw: Flaw::None, ..shape }, a) };
        let length = near_pole(exponent.abs().max(1.0).sqrt().recip());
        self.flawed(result, if exponent > 0.0 { Flaw::Cusp(length) } else { Flaw::Steep(length) }, a.growth)
    }

    fn unary(self, unary: Unary, a: &Bound) -> Bound {
        let shape = unary.shape(a.range);
        match unary {
            Unary::Negate => a.negated(),
            Unary::Exp => Bound { growth: a.travel.exp_m1(), ..self.chain(shape, a) },
            Unary::Sqrt => self.chain_near_zero(shape, 0.5, a),
            Unary::Log => {
                let result = self.chain_near_zero(shape, 0.0, a);
                Bound { travel: result.travel.min(a.growth), ..result }
            }
            _ => self.chain(shape, a),
        }
    }

    /// The bounds of a closure, from samples along each argument with the others in the middle of their ranges.
    fn sampled(self, data: &Data, call: Call, arguments: &[&Bound]) -> Bound {
        let after = |share: f64, number: usize| {
            arguments.get(number).map_or(0.0, |Bound { range, .. }| range.low + share * range.width())
        };
        let middle = std::array::from_fn(|number| after(0.5, number));
        // Along the axes alone, a product of the arguments would seem too narrow.
        let corner =
            |corner: usize| std::array::from_fn(|number| after((corner >> number & 1) as f64, number));
        let is_new = |&corner: &usize| {
            (0..3).all(|number| corner >> number & 1 == 0 || after(0.0, number) != middle[number])
        };
        let mut range = Interval::hull([data.value(call.orders, middle)]);
        let mut widen = |low: f64, high: f64| range = Interval::hull([range.low, range.high, low, high]);
        (0..8)
            .filter(is_new)
            .map(|at| data.value(call.orders, corner(at)))
            .for_each(|value| widen(value, value));
        let mut along = [(0.0, Flaw::None); 3];
        for (number, argument) in arguments.iter().enumerate().filter(|(_, own)| own.range.width() > 0.0) {
            let samples: [f64; SURVEY_INTERVALS + 1] = std::array::from_fn(|sample| {
                let mut at = middle;
                at[number] = after(sample as f64 / SURVEY_INTERVALS as f64, number);
                data.value(call.orders, at)
            });
            let Enclosure { range: own, roughness, .. } = Enclosure::of_samples(samples);
            widen(own.low, own.high);
            let spacing = argument.range.width() / SURVEY_INTERVALS as f64;
            let slope =
                samples.windows(2).map(|pair| (pair[1] - pair[0]).abs() / spacing).fold(0.0, f64::max);
            along[number] = match () {
                () if roughness.jump > 0.0 || own.width().is_infinite() => (f64::INFINITY, Flaw::Jump),
                () if roughness.steep > 0.0 => (slope, Flaw::Steep(spacing)),
                () => (slope, Flaw::None),
            };
        }
        self.chain_all(range, arguments.iter().copied().zip(along))
    }

    fn read(self, data: &Data, call: Call, arguments: [&Bound; 3]) -> Bound {
        if data.is_closure() {
            return self.sampled(data, call, &arguments[..data.arity()]);
        }
        // It is the grid's own, so nothing in it hides between the nodes.
        if let Some(nodal) = data.nodal() {
            let range =
                nodal.range(call.orders, arguments.map(|argument| [argument.range.low, argument.range.high]));
            return self.chain_all(
                Interval::hull(range),
                arguments.into_iter().map(|argument| (argument, (0.0, Flaw::None))),
            );
        }
        let Variation { range, along } =
            data.variation(call.orders, arguments.map(|argument| [argument.range.low, argument.range.high]));
        let flaws = arguments.into_iter().zip(along).take(data.arity()).enumerate();
        let flaws = flaws.map(|(number, (argument, (slope, seam)))| {
            let own = match (seam, data.grain(number).filter(|_| !argument.is_timed)) {
                (Seam::None, _) => (slope, Flaw::None),
                (Seam::Kink, Some(grain)) => (slope, Flaw::Cusp(PIXELS_IN_A_CELL * grain / COARSE_TRAVEL)),
                (Seam::Kink, None) => (slope, Flaw::Kink),
                (Seam::Jump, _) => (f64::INFINITY, Flaw::Jump),
            };
            (argument, own)
        });
        self.chain_all(Interval::hull(range), flaws)
    }

    /// The chain rule for a function with this `range`, from its largest slope and its flaw along each argument.
    fn chain_all<'a>(self, range: Interval, along: impl Iterator<Item = (&'a Bound, (f64, Flaw))>) -> Bound {
        let mut sum = self.bound(range, 0.0, Roughness::default());
        for (argument, (slope, flaw)) in along {
            let rules = Self { is_timed: argument.is_timed, ..self };
            let part = rules.chain(Shape { range: sum.range, slope, flaw }, argument);
            sum.travel += part.travel;
            sum.roughness = sum.roughness.zip(part.roughness, |a, b| a + b);
        }
        sum
    }

    fn sum(self, a: &Bound, b: &Bound) -> Bound {
        let (p, q) = (a.range, b.range);
        let have_one_sign = (p.low >= 0.0 && q.low >= 0.0) || (p.high <= 0.0 && q.high <= 0.0);
        let range = Interval::hull([p.low + q.low, p.high + q.high]);
        Bound {
            growth: if have_one_sign { a.growth.max(b.growth) } else { f64::INFINITY },
            ..self.bound(range, a.travel + b.travel, a.roughness.zip(b.roughness, |a, b| a + b))
        }
    }

    fn product(self, a: &Bound, b: &Bound) -> Bound {
        let (p, q) = (a.range, b.range);
        let range = Interval::hull([
            times(p.low, q.low),
            times(p.low, q.high),
            times(p.high, q.low),
            times(p.high, q.high),
        ]);
        let spread = |of_a: f64, of_b: f64| times(of_a, q.magnitude()) + times(of_b, p.magnitude());
        Bound {
            growth: a.growth + b.growth + times(a.growth, b.growth),
            ..self.bound(range, spread(a.travel, b.travel), a.roughness.zip(b.roughness, spread))
        }
    }

    fn square(self, a: &Bound) -> Bound {
        let range = Interval::hull([a.range.distance_to(0.0), a.range.magnitude()].map(|end| end * end));
        Bound { range, ..self.product(a, a) }
    }

    fn quotient(self, a: &Bound, b: &Bound) -> Bound {
        let (p, q) = (a.range, b.range);
        let range = match (q.low, q.high) {
            (0.0, high) => Interval::hull([high.recip(), f64::INFINITY]),
            (low, 0.0) => Interval::hull([low.recip(), f64::NEG_INFINITY]),
            _ if q.contains(0.0) => Interval::ALL,
            (low, high) => Interval::hull([low.recip(), high.recip()]),
        };
        let shape = Shape { range, slope: range.magnitude().powi(2), flaw: Flaw::None };
        let result = self.product(a, &self.chain_near_zero(shape, -1.0, b).tightened());
        if q.contains(0.0) {
            return result;
        }
        // A product with the reciprocal may round to the other side of a switch.
        Bound {
            range: Interval::hull([p.low / q.low, p.low / q.high, p.high / q.low, p.high / q.high]),
            ..result
        }
    }

    fn power(self, a: &Bound, b: &Bound) -> Bound {
        let (p, exponent) = (a.range, b.range.low);
        if b.range.width() > 0.0 {
            let logarithm = self.unary(Unary::Log, a).tightened();
            return self.unary(Unary::Exp, &self.product(b, &logarithm).tightened());
        }
        let lowest = if exponent.fract() == 0.0 { p.low } else { p.low.max(0.0) };
        let with_slope = |point: f64| match point.powf(exponent) {
            value if (value / point).is_normal() && value.is_normal() => [value, value / point],
            value => [value, point.powf(exponent - 1.0)],
        };
        let [low, high] = [lowest, p.high.max(lowest)].map(with_slope);
        let points = [low, high, if lowest < 0.0 && p.high > 0.0 { with_slope(0.0) } else { low }];
        let range = match exponent < 0.0 && lowest < 0.0 && p.high >= 0.0 {
            true => Interval::ALL,
            false => Interval::hull(points.map(|[value, _]| value)),
        };
        let slope = Interval::hull(points.map(|[_, slope]| times(exponent, slope))).magnitude();
        self.chain_near_zero(Shape { range, slope, flaw: Flaw::None }, exponent, a)
    }

    fn larger(self, a: &Bound, b: &Bound) -> Bound {
        let (p, q) = (a.range, b.range);
        if p.high <= q.low || q.high < p.low {
            return Bound { is_timed: self.is_timed, ..*if p.high <= q.low { b } else { a } };
        }
        let range = Interval { low: p.low.max(q.low), high: p.high.max(q.high) };
        let result = self.bound(range, a.travel.max(b.travel), a.roughness.zip(b.roughness, f64::max));
        self.flawed(result, Flaw::Kink, 0.0)
    }

    fn choice(self, condition: &Bound, a: &Bound, b: &Bound) -> Bound {
        let holds = is_nonzero(condition.range);
        if holds.width() == 0.0 {
            return Bound { is_timed: self.is_timed, ..*if holds.low == 1.0 { a } else { b } };
        }
        let range = Interval::hull([a.range.low, a.range.high, b.range.low, b.range.high]);
        let switch = Self { is_timed: condition.is_timed, ..self }.chain(Shape::of_steps(holds), condition);
        let roughness = a.roughness.zip(b.roughness, f64::max).zip(switch.roughness, f64::max);
        self.bound(range, a.travel.max(b.travel).max(switch.travel), roughness)
    }

    fn remainder(self, a: &Bound, b: &Bound) -> Bound {
        let quotient = self.quotient(a, b).tightened();
        let whole = self.unary(Unary::Floor, &quotient).tightened();
        let result = self.sum(a, &self.product(b, &whole).tightened().negated());
        let ends = Interval::hull(
            [a.range.low, a.range.high]
                .map(|a| Operation::Binary(Binary::Mod).value([a, b.range.low, 0.0], &[])),
        );
        match whole.range.width() + b.range.width() {
            // The quotient and the remainder may round to different sides of a multiple.
            0.0 if ends.width() > a.range.width() + b.range.magnitude() / 2.0 => {
                self.chain(Shape::of_steps(ends), a)
            }
            0.0 => Bound { range: ends, ..result },
            _ if whole.range.width() == 0.0 => result,
            _ => Bound { range: Interval::hull([0.0, b.range.low, b.range.high]), ..result },
        }
    }

    fn angle(self, y: &Bound, x: &Bound) -> Bound {
        let (p, q, both) = (y.range, x.range, self.sum(y, x));
        if p.contains(0.0) && q.low <= 0.0 {
            return self
                .chain(Shape::of_steps(Interval::hull([-1.0, 1.0].map(|y| (y * 0f64).atan2(-1.0)))), &both);
        }
        let range = Interval::hull([
            p.low.atan2(q.low),
            p.low.atan2(q.high),
            p.high.atan2(q.low),
            p.high.atan2(q.high),
        ]);
        let distance = p.distance_to(0.0).hypot(q.distance_to(0.0));
        self.chain(Shape { range, slope: distance.recip(), flaw: Flaw::Cusp(near_pole(distance)) }, &both)
    }
}
