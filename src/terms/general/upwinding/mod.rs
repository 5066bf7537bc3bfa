//! Where a flux carries a field faster than it diffuses, the central value is blended with that of Rusanov, which is
//! taken between limited values from both sides (Kurganov and Tadmor, J. Comput. Phys. 160, 2000).
//!
//! The share of the latter is `1 - 2/Pe` above a cell Peclet number of 2: the least that makes no wiggle.
//!
//! Both also get what Simpson's rule over the values between the nodes adds to the flux at their mean. Without that,
//! a steep coefficient would freeze a front.

mod derivative;

pub(super) use self::derivative::Derivative;
use super::Shared;
use super::columns::{Column, Columns};
use super::edge_function::{EdgeFunction, Edges, Inputs};
use crate::compute::{max_magnitude_serial, update_serial};
use crate::grid::{BLOCK, Mesh};
use crate::problem::{AxisFlux, Problem};
use crate::terms::advection::{face_slopes, face_value};
use crate::terms::field::FieldTerms;

/// A slope is taken over at least this share of a field's size, so that it is no round-off.
const LEAST_SHARE: f64 = 1e-4;

pub(super) struct Upwinding {
    results: usize,
    /// The fields whose values the flux reads, and those that it carries.
    fields: Vec<Reconstructed>,
    /// For each flux that may be upwinded: its result, and its field's place in `fields`.
    carried: Vec<(usize, usize)>,
    /// It gives the diffusion. `None` if the flux reads the gradient of no carried field.
    expanded: Option<EdgeFunction>,
    /// For flow up and down the axis, each interval's length over that of the one upwind.
    stretches: [Vec<f64>; 2],
    /// For each node, 1 if an edge starts there, or else NaN.
    has_edge: Vec<f64>,
    /// The columns of the derivative for the partial derivatives of `expanded`, and for the link.
    of_expanded: Vec<usize>,
    of_link: usize,
}

struct Reconstructed {
    field: usize,
    is_read: bool,
    size: f64,
    /// For each node, 1 if it holds a given value, or else NaN.
    is_fixed: Vec<f64>,
    /// The columns of the derivative for its values from below and from above, and for its rise.
    of_sides: [usize; 2],
    of_rise: usize,
}

/// Arrays of `BLOCK` places, of which a block uses `len`.
struct Arrays<'a> {
    all: &'a mut [f64],
    len: usize,
}

impl<'a> Arrays<'a> {
    /// Takes `count` off the front of `scratch`.
    #[inline(always)]
    fn take(scratch: &mut &'a mut [f64], count: usize, len: usize) -> Self {
        Self { all: scratch.split_off_mut(..count * BLOCK).expect("the scratch has room"), len }
    }

    #[inline(always)]
    fn get(&self, at: usize) -> &[f64] {
        &self.all[at * BLOCK..][..self.len]
    }

    #[inline(always)]
    fn get_mut(&mut self, at: usize) -> &mut [f64] {
        &mut self.all[at * BLOCK..][..self.len]
    }
}

/// What decides the upwinding on one block. All but the last three have an array for each carried flux.
struct Survey<'a> {
    speeds: Arrays<'a>,
    /// Of the upwind flux.
    shares: Arrays<'a>,
    /// The second differences along the edge.
    bends: Arrays<'a>,
    /// One for each field too.
    slopes: Arrays<'a>,
    /// The trace of the square of those.
    squares: Arrays<'a>,
    /// Room for the values of the fields from below and from above, and for the fluxes there.
    sides: [Arrays<'a>; 2],
    results: [Arrays<'a>; 2],
    /// Whether any share is above zero.
    upwinds: bool,
}

impl Upwinding {
    /// `None` if the flux carries nothing.
    pub fn new(
        problem: &Problem,
        flux: &AxisFlux,
        terms: &[FieldTerms],
        start: (f64, &[f64]),
        columns: &mut Columns,
    ) -> Option<Self> {
        let (mesh, axis, read) = (&problem.mesh, flux.axis, flux.on_edges.needs().values);
        let carries = |field: usize| flux.rows.contains(&(field, true));
        if !read.iter().any(|&field| carries(field)) {
            return None;
        }
        let marks = |holds: &(dyn Fn([usize; 3]) -> bool + Sync)| {
            let mut marks = vec![0.0; mesh.len()];
            mesh.lattice.fill(&mut marks, |index| if holds(index) { 1.0 } else { f64::NAN });
            marks
        };
        let reconstructed = |field: usize| {
            let fixed = &*terms[field].operator().fixed;
            Reconstructed {
                field,
                is_read: read.contains(&field),
                size: 0.0,
                is_fixed: marks(&|index| fixed.contains(index)),
                of_sides: [false, true].map(|is_above| columns.add(Column::Limited(field, is_above))),
                of_rise: columns.add(Column::Rise(field)),
            }
        };
        let fields: Vec<_> = (0..terms.len())
            .filter(|field| read.contains(field) || carries(*field))
            .map(reconstructed)
            .collect();
        let place = |row: usize| fields.iter().position(|own| own.field == row && carries(row));
        let diffuses =
            flux.expanded.needs().gradients.iter().any(|&(field, along)| along == axis && carries(field));
        let line = &mesh.lines[axis];
        let stretch =
            |node: usize, steps: i8| Some(line.gaps.get(node)? / line.gaps.get(line.shifted(node, steps)?)?);
        let expanded = diffuses.then(|| EdgeFunction::new(problem, &flux.expanded, axis, start, &[]));
        Some(Self {
            of_expanded: expanded.as_ref().map(|own| columns.add_all(&own.partials)).unwrap_or_default(),
            of_link: columns.add(Column::Link),
            results: flux.rows.len(),
            carried: flux
                .rows
                .iter()
                .enumerate()
                .filter_map(|(result, &(row, _))| Some((result, place(row)?)))
                .collect(),
            expanded,
            stretches: [-1, 1]
                .map(|steps| (0..line.nodes.len()).map(|node| stretch(node, steps).unwrap_or(1.0)).collect()),
            has_edge: marks(&|index| {
                index[axis] < line.gaps.len() && (!mesh.has_holes() || mesh.has_edge(index, axis))
            }),
            fields,
        })
    }

    pub fn scratch_len(&self) -> usize {
        let (carried, fields) = (self.carried.len(), self.fields.len());
        (2 * self.results + carried * (fields + 3) + 2 * fields + 1) * BLOCK
            + self.expanded.as_ref().map_or(0, EdgeFunction::scratch_len)
    }

    pub fn prepare(&mut self, shared: &Shared) {
        for own in &mut self.fields {
            // Rounding keeps a small change at one node from changing the fluxes at all.
            let size = shared.mesh.slab.max_magnitude(shared.field(own.field));
            own.size = if size > 0.0 { size.log2().floor().exp2() } else { 1.0 };
        }
        self.expanded.iter_mut().for_each(|expanded| expanded.kernel.set_time(shared.t));
    }

    /// Looks at the `central` fluxes, which were taken at `inputs`, and at those near them. Takes its room off the `scratch`.
    #[inline(always)]
    fn survey<'a>(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        central: &Arrays<'_>,
        scratch: &mut &'a mut [f64],
    ) -> Survey<'a> {
        let len = edges.span.len;
        let [mut speeds, mut shares, mut bends] =
            [(); 3].map(|()| Arrays::take(scratch, self.carried.len(), len));
        let mut results = [(); 2].map(|()| Arrays::take(scratch, self.results, len));
        let mut slopes = Arrays::take(scratch, self.carried.len() * self.fields.len(), len);
        let (sides, mut squares) =
            ([(); 2].map(|()| Arrays::take(scratch, self.fields.len(), len)), Arrays::take(scratch, 1, len));
        self.take_slopes(edges, inputs, central, &mut results, [&mut slopes, &mut speeds, &mut bends]);
        squares.all.fill(0.0);
        self.add_waves(edges.around.shared, &slopes, &mut speeds, squares.get_mut(0));
        let upwinds = self.take_shares(edges, &speeds, &mut results, &mut shares, scratch);
        Survey { speeds, shares, bends, slopes, squares, sides, results, upwinds }
    }

    /// Lets `inputs` have the limited values from one side.
    #[inline(always)]
    fn go_to_side(&self, inputs: &mut Inputs<'_>, side: &Arrays<'_>) {
        for (at, own) in self.fields.iter().enumerate().filter(|(_, own)| own.is_read) {
            inputs.values[own.field * BLOCK..][..side.len].copy_from_slice(side.get(at));
        }
    }

    /// Writes the limited values from both sides and the fluxes there, for which it changes the `inputs`.
    #[inline(always)]
    fn take_sides(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        Survey { sides, results, .. }: &mut Survey<'_>,
    ) {
        for (at, own) in self.fields.iter().enumerate() {
            self.reconstruct(edges, own, sides.each_mut().map(|side| side.get_mut(at)));
        }
        for (side, results) in sides.iter().zip(results) {
            self.go_to_side(inputs, side);
            inputs.evaluate(results.all);
        }
    }

    /// Corrects the central `fluxes`, which were taken at `inputs`.
    #[inline(always)]
    pub fn correct(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        fluxes: &mut [f64],
        mut scratch: &mut [f64],
    ) {
        let mut fluxes = Arrays { all: fluxes, len: edges.span.len };
        let mut survey = self.survey(edges, inputs, &fluxes, &mut scratch);
        for (at, &(result, _)) in self.carried.iter().enumerate() {
            update_serial(fluxes.get_mut(result), [survey.bends.get(at)], |middle, [bend]| {
                middle + bend * (1.0 / 6.0)
            });
        }
        if !survey.upwinds {
            return;
        }
        self.take_sides(edges, inputs, &mut survey);
        let Survey { speeds, shares, bends, sides, results, .. } = &survey;
        for (at, &(result, own)) in self.carried.iter().enumerate() {
            let ([from_below, from_above], [below, above]) =
                (results.each_ref().map(|of| of.get(result)), sides.each_ref().map(|of| of.get(own)));
            update_serial(
                fluxes.get_mut(result),
                [shares.get(at), speeds.get(at), bends.get(at), from_below, from_above, below, above],
                |central, [share, speed, bend, from_below, from_above, below, above]| {
                    let upwind =
                        0.5 * (from_below + from_above + speed * (above - below)) + bend * (1.0 / 6.0);
                    if share > 0.0 { central + share * (upwind - central) } else { central }
                },
            );
        }
    }

    /// The slopes of the fluxes by the fields, and the steepest by its own field that each has on either half of an
    /// edge. A tangent at the middle would keep a jump standing that should open into a fan. `bends` gets the second
    /// differences of the fluxes along the edge.
    #[inline(always)]
    fn take_slopes(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        central: &Arrays<'_>,
        results: &mut [Arrays<'_>; 2],
        [slopes, speeds, bends]: [&mut Arrays<'_>; 3],
    ) {
        let (len, [mut means, mut reaches]) = (edges.span.len, [[0.0; BLOCK]; 2]);
        speeds.all.fill(0.0);
        bends.all.fill(0.0);
        for (column, own) in self.fields.iter().enumerate().filter(|(_, own)| own.is_read) {
            let (values, least) = (own.field * BLOCK..own.field * BLOCK + len, LEAST_SHARE * own.size);
            means[..len].copy_from_slice(&inputs.values[values.clone()]);
            edges.across(edges.around.shared.smooth_field(own.field), &mut reaches, |[own, next, _]| {
                (0.5 * (next - own).abs()).max(least)
            });
            for (results, sign) in results.iter_mut().zip([-1.0, 1.0]) {
                update_serial(&mut inputs.values[values.clone()], [&means, &reaches], |_, [mean, reach]| {
                    mean + sign * reach
                });
                inputs.evaluate(results.all);
            }
            inputs.values[values].copy_from_slice(&means[..len]);
            update_serial(&mut reaches[..len], [], |reach, []| reach.recip());
            edges.across(edges.around.shared.smooth_field(own.field), &mut means, |[own, next, _]| {
                0.25 * (next - own) * (next - own)
            });
            for (at, &(result, place)) in self.carried.iter().enumerate() {
                let around = [results[0].get(result), central.get(result), results[1].get(result), &reaches];
                let halves = |[below, middle, above, inverse]: [f64; 4]| {
                    let or_zero = |slope: f64| if slope.abs() < f64::INFINITY { slope } else { 0.0 };
                    (or_zero((middle - below) * inverse), or_zero((above - middle) * inverse))
                };
                update_serial(slopes.get_mut(at * self.fields.len() + column), around, |_, around| {
                    0.5 * (halves(around).0 + halves(around).1)
                });
                update_serial(
                    bends.get_mut(at),
                    [around[0], around[1], around[2], around[3], &means],
                    |sum, [around @ .., square]| {
                        sum + (halves(around).1 - halves(around).0) * around[3] * square
                    },
                );
                if place == column {
                    update_serial(speeds.get_mut(at), around, |_, around| {
                        halves(around).0.abs().max(halves(around).1.abs())
                    });
                }
            }
        }
    }

    /// A flux that reads another carried field takes part in waves. If their speeds are real, the root of the trace
    /// of the squared Jacobian bounds them, whatever the units. `squares` gets that trace.
    #[inline(always)]
    fn add_waves(&self, shared: &Shared, slopes: &Arrays<'_>, speeds: &mut Arrays<'_>, squares: &mut [f64]) {
        let capacity = |place: usize| shared.capacities[self.fields[place].field];
        let stored = || {
            self.carried
                .iter()
                .map(|&(_, place)| place)
                .enumerate()
                .filter(|&(_, place)| capacity(place) > 0.0)
        };
        let read = || stored().filter(|&(_, place)| self.fields[place].is_read);
        let slope = |at: usize, place: usize| slopes.get(at * self.fields.len() + place);
        let others = |(at, own): (usize, usize)| {
            read().filter(move |&(_, other)| other != own).map(move |(_, other)| slope(at, other))
        };
        if stored().flat_map(others).all(|slopes| max_magnitude_serial(slopes.iter().copied()) == 0.0) {
            return;
        }
        for ((row, own), (column, other)) in read().flat_map(|row| read().map(move |column| (row, column))) {
            let factor = (capacity(own) * capacity(other)).recip();
            update_serial(squares, [slope(row, other), slope(column, own)], |sum, [a, b]| {
                sum + factor * a * b
            });
        }

        for (at, own) in stored() {
            for slopes in others((at, own)) {
                let capacity = capacity(own);
                update_serial(speeds.get_mut(at), [slopes, squares], |speed, [slope, square]| {
                    if slope == 0.0 { speed } else { speed.max(capacity * square.abs().sqrt()) }
                });
            }
        }
    }

    /// Writes the share of the upwind flux, and says whether any is above zero.
    #[inline(always)]
    fn take_shares(
        &self,
        edges: &Edges<'_>,
        speeds: &Arrays<'_>,
        [base, raised]: &mut [Arrays<'_>; 2],
        shares: &mut Arrays<'_>,
        scratch: &mut [f64],
    ) -> bool {
        let (len, mut any) = (edges.span.len, false);
        let moves = |at: usize| max_magnitude_serial(speeds.get(at).iter().copied()) > 0.0;
        let mut inputs = self
            .expanded
            .as_ref()
            .filter(|_| (0..self.carried.len()).any(moves))
            .map(|expanded| (expanded.gather(edges, scratch), &expanded.needs));
        inputs.iter_mut().for_each(|(inputs, _)| inputs.evaluate(base.all));
        for (at, &(result, place)) in self.carried.iter().enumerate() {
            // First the diffusion over the length of each edge.
            let (own, out) = (&self.fields[place], shares.get_mut(at));
            match edges.around.fields[own.field]
                .operator()
                .along(edges.axis)
                .map(|links| links.block(&edges.span))
            {
                Some((links, scale)) => {
                    update_serial(out, [links, edges.areas], |_, [link, area]| link * scale / area)
                }
                None => out.fill(0.0),
            }
            if let Some((inputs, needs)) = inputs.as_mut().filter(|_| moves(at))
                && let Some(number) = needs.gradients.iter().position(|&of| of == (own.field, edges.axis))
            {
                let (gradients, rise, mut kept) =
                    (number * BLOCK..number * BLOCK + len, LEAST_SHARE * own.size, [0.0; BLOCK]);
                kept[..len].copy_from_slice(&inputs.gradients[gradients.clone()]);
                update_serial(
                    &mut inputs.gradients[gradients.clone()],
                    [edges.inverse_gaps],
                    |slope, [inverse_gap]| slope + rise * inverse_gap,
                );
                inputs.evaluate(raised.all);
                inputs.gradients[gradients].copy_from_slice(&kept[..len]);
                update_serial(out, [raised.get(result), base.get(result)], |sum, [raised, base]| {
                    sum + ((raised - base) * rise.recip()).max(0.0)
                });
            }
            update_serial(out, [speeds.get(at), edges.areas], |conductance, [speed, area]| {
                if speed > 2.0 * conductance && area > 0.0 { 1.0 - 2.0 * conductance / speed } else { 0.0 }
            });
            any |= max_magnitude_serial(out.iter().copied()) > 0.0;
        }
        any
    }

    /// The differences of a field across the five faces round each edge, which are NaN where the grid has none. Also says
    /// where the second and the fourth have been made the third.
    #[inline(always)]
    fn differences(
        &self,
        Edges { span, axis, around, .. }: &Edges<'_>,
        own: &Reconstructed,
    ) -> ([[f64; BLOCK]; 5], [[f64; BLOCK]; 2]) {
        let (mesh, u) = (&around.shared.mesh, around.shared.smooth_field(own.field));
        let ([first, second, third], mut differences, mut are_copies) =
            (&mut [[0.0; BLOCK]; 3], [[0.0; BLOCK]; 5], [[0.0; BLOCK]; 2]);
        for (steps, out) in (-2..).zip(&mut differences) {
            let [here, next] = [steps, steps + 1].map(|steps| Mesh::offset(*axis, steps));
            let from = mesh.shifted_block(u, span, here, 0.0, first);
            let to = mesh.shifted_block(u, span, next, 0.0, second);
            let has_edge = mesh.shifted_block(&self.has_edge, span, here, f64::NAN, third);
            update_serial(&mut out[..span.len], [from, to, has_edge], |_, [from, to, has_edge]| {
                (to - from) * has_edge
            });
        }
        // Next to a given value the slope goes on as it is, or the flux that comes in would be of first order.
        let [_, b, across, c, _] = &mut differences;
        for ((missing, steps), is_copy) in [(b, 0), (c, 1)].into_iter().zip(&mut are_copies) {
            let is_fixed =
                mesh.shifted_block(&own.is_fixed, span, Mesh::offset(*axis, steps), f64::NAN, first);
            update_serial(&mut is_copy[..span.len], [missing], |_, [own]| f64::from(own.is_nan()));
            update_serial(&mut missing[..span.len], [across, is_fixed], |own, [across, is_fixed]| {
                if own.is_nan() { across * is_fixed } else { own }
            });
        }
        (differences, are_copies)
    }

    #[inline(always)]
    fn write_stretches(&self, Edges { span, axis, .. }: &Edges<'_>, is_above: bool, out: &mut [f64]) {
        let stretches = &self.stretches[usize::from(is_above)];
        match axis {
            0 => out[..span.len].copy_from_slice(&stretches[span.columns()]),
            _ => out.fill(stretches[span.index[*axis]]),
        }
    }

    /// Writes the values of a field at the middle of each edge, as seen from below and from above.
    #[inline(always)]
    fn reconstruct(&self, edges: &Edges<'_>, own: &Reconstructed, [below, above]: [&mut [f64]; 2]) {
        let (u, ([a, b, c, d, e], _)) =
            (&edges.around.shared.smooth_field(own.field)[edges.span.range()], &self.differences(edges, own));
        for (out, is_above) in [(below, false), (above, true)] {
            self.write_stretches(edges, is_above, out);
            update_serial(out, [u, a, b, c, d, e], |stretch, [own, differences @ ..]| {
                face_value(!is_above, own, differences, stretch)
            });
        }
    }

    /// Writes the [slopes](face_slopes) of those from one side.
    #[inline(always)]
    pub fn write_face_slopes(
        &self,
        edges: &Edges<'_>,
        (field, is_above): (usize, bool),
        mut out: [&mut [f64]; 6],
    ) {
        let Some(own) = self.fields.iter().find(|own| own.field == field) else { return };
        let ((differences, are_copies), mut stretches) = (self.differences(edges, own), [0.0; BLOCK]);
        let (u, directions) =
            (&edges.around.shared.smooth_field(field)[edges.span.range()], [f64::from(!is_above); BLOCK]);
        self.write_stretches(edges, is_above, &mut stretches);
        face_slopes(
            [&directions, &stretches, u],
            differences.each_ref().map(|own| &own[..]),
            out.each_mut().map(|out| &mut **out),
        );
        let [_, _, b, across, c, _] = out;
        for (slopes, is_copy) in [b, c].into_iter().zip(&are_copies) {
            update_serial(across, [slopes, is_copy], |sum, [slope, is_copy]| sum + is_copy * slope);
            update_serial(slopes, [is_copy], |slope, [is_copy]| slope * (1.0 - is_copy));
        }
    }
}
