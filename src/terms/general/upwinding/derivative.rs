//! The partial derivatives of an upwinded flux `F + B/6 + s (U - F)`.
//!
//! `F` is the central flux, `U` Rusanov's, `s` its share and `B` the bend. All are sums of the flux function at a few points, so
//! the derivative is found backwards: first the weight of each point in the result, then the partial derivatives there.

use super::{Arrays, LEAST_SHARE, Survey, Upwinding};
use crate::compute::{max_magnitude_serial, update_serial};
use crate::grid::BLOCK;
use crate::problem::{Argument, Partial, finite_or_zero};
use crate::terms::general::Shared;
use crate::terms::general::edge_function::{Edges, Inputs};

/// With this share of upwinding, next to nothing diffuses.
const UNDAMPED: f64 = 0.99;

/// A bend below this share of the flux is the round-off of one that is linear in the fields.
const STRAIGHT: f64 = 64.0 * f64::EPSILON;

/// The derivative of each result by each [column](crate::terms::general::columns), with `BLOCK` places each.
pub(in crate::terms::general) struct Derivative<'a> {
    pub table: &'a mut [f64],
    pub width: usize,
    /// The partial derivatives of the flux function, and the column of each.
    pub entries: &'a [Partial],
    pub of_entries: &'a [usize],
}

impl Derivative<'_> {
    /// Adds `factor` times the product of two arrays.
    #[inline(always)]
    fn add(&mut self, [result, column]: [usize; 2], factor: f64, [a, b]: [&[f64]; 2]) {
        let out = &mut self.table[(result * self.width + column) * BLOCK..][..a.len()];
        update_serial(out, [a, b], |sum, [a, b]| sum + finite_or_zero(factor * a * b));
    }
}

impl Upwinding {
    /// The scratch that [`Self::differentiate`] needs on top of that of a value.
    pub fn partials_scratch_len(&self) -> usize {
        let carried = self.carried.len();
        (self.fields.len() + 2 * carried + 3 * carried * carried + carried) * BLOCK
    }

    pub fn prepare_partials(&mut self, shared: &Shared, sizes: &[f64]) {
        self.prepare(shared);
        self.expanded.iter_mut().for_each(|expanded| expanded.partials.prepare(shared.t, sizes));
    }

    /// The place of a result among the carried ones.
    fn place_of(&self, result: usize) -> Option<usize> {
        self.carried.iter().position(|carried| carried.0 == result)
    }

    /// Adds the derivatives of the fluxes at `inputs`.
    #[inline(always)]
    pub fn differentiate(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        out: &mut Derivative<'_>,
        mut scratch: &mut [f64],
    ) {
        let (len, count) = (edges.span.len, self.carried.len());
        let central = Arrays::take(&mut scratch, self.results, len);
        inputs.evaluate(central.all);
        let mut survey = self.survey(edges, inputs, &central, &mut scratch);
        // The derivatives of each carried flux by its speed, and by each carried result at the centre.
        let (mut by_speeds, mut by_centre) =
            (Arrays::take(&mut scratch, count, len), Arrays::take(&mut scratch, count * count, len));
        by_speeds.all.fill(0.0);
        by_centre.all.fill(0.0);
        (0..count).for_each(|at| {
            update_serial(by_centre.get_mut(at * count + at), [survey.shares.get(at)], |_, [share]| {
                1.0 - share
            })
        });
        if survey.upwinds {
            self.note_complex_speeds(edges, &survey);
            self.add_rusanov(edges, inputs, (&central, &mut survey), &mut by_speeds, out, scratch);
        }
        let largest = |values: &[f64]| max_magnitude_serial(values.iter().copied().map(finite_or_zero));
        let is_bent = |(at, &(result, _)): (usize, &(usize, usize))| {
            largest(survey.bends.get(at)) > STRAIGHT * largest(central.get(result))
        };
        if survey.upwinds || self.carried.iter().enumerate().any(is_bent) {
            for place in (0..self.fields.len()).filter(|&place| self.fields[place].is_read) {
                self.add_secants(
                    edges,
                    inputs,
                    (&central, &mut survey),
                    place,
                    [&mut by_speeds, &mut by_centre],
                    out,
                    scratch,
                );
            }
        }
        inputs.differentiate(&mut |entry, slopes| {
            let (result, column) = (out.entries[entry].result, out.of_entries[entry]);
            let Some(read) = self.place_of(result) else {
                return out.add([result, column], 1.0, [slopes, &[1.0; BLOCK]]);
            };
            (0..count).for_each(|at| {
                out.add([self.carried[at].0, column], 1.0, [slopes, by_centre.get(at * count + read)])
            });
        });
    }

    fn note_complex_speeds(&self, edges: &Edges<'_>, Survey { speeds, shares, squares, .. }: &Survey<'_>) {
        let is_undamped = |edge: usize| {
            (0..self.carried.len()).all(|at| shares.get(at)[edge] > UNDAMPED || speeds.get(at)[edge] == 0.0)
        };
        if (0..edges.span.len)
            .any(|edge| squares.get(0)[edge] < 0.0 && edges.areas[edge] > 0.0 && is_undamped(edge))
        {
            edges.around.shared.elliptic.raise((1 + self.fields[self.carried[0].1].field) as f64);
        }
    }

    /// Adds what goes through the values from both sides and through the diffusion, and writes the derivatives `by_speeds`.
    #[inline(always)]
    fn add_rusanov(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        (central, survey): (&Arrays<'_>, &mut Survey<'_>),
        by_speeds: &mut Arrays<'_>,
        out: &mut Derivative<'_>,
        mut scratch: &mut [f64],
    ) {
        let len = edges.span.len;
        let (mut means, mut by_diffusion) = (
            Arrays::take(&mut scratch, self.fields.len(), len),
            Arrays::take(&mut scratch, self.carried.len(), len),
        );
        for (at, own) in self.fields.iter().enumerate().filter(|(_, own)| own.is_read) {
            means.get_mut(at).copy_from_slice(&inputs.values[own.field * BLOCK..][..len]);
        }
        self.take_sides(edges, inputs, survey);
        let Survey { speeds, shares, sides, results, .. } = survey;
        for (at, &(result, own)) in self.carried.iter().enumerate() {
            let (share, speed) = (shares.get(at), speeds.get(at));
            let all = [
                share,
                speed,
                central.get(result),
                results[0].get(result),
                results[1].get(result),
                sides[0].get(own),
                sides[1].get(own),
            ];
            // With the diffusion `d`, the share is `1 - 2 d / speed`.
            let by_share_over_speed = |[_, speed, central, from_below, from_above, below, above]: [f64;
                                           7]| {
                (0.5 * (from_below + from_above + speed * (above - below)) - central) / speed
            };
            update_serial(by_speeds.get_mut(at), all, |_, all @ [share, .., below, above]| {
                if share > 0.0 {
                    0.5 * share * (above - below) + (1.0 - share) * by_share_over_speed(all)
                } else {
                    0.0
                }
            });
            update_serial(by_diffusion.get_mut(at), all, |_, all| {
                if all[0] > 0.0 { -2.0 * by_share_over_speed(all) } else { 0.0 }
            });
            out.add([result, self.of_link], 1.0, [by_diffusion.get(at), &[1.0; BLOCK]]);
            self.fields[own]
                .of_sides
                .into_iter()
                .zip([-0.5, 0.5])
                .for_each(|(column, half)| out.add([result, column], half, [share, speed]));
        }
        for (is_above, side) in sides.iter().enumerate() {
            self.go_to_side(inputs, side);
            inputs.differentiate(&mut |entry, slopes| {
                let Partial { result, by } = out.entries[entry];
                let limited = self.fields.iter().find(|own| by == Argument::Value(own.field));
                let column = limited.map_or(out.of_entries[entry], |own| own.of_sides[is_above]);
                self.place_of(result)
                    .into_iter()
                    .for_each(|at| out.add([result, column], 0.5, [slopes, shares.get(at)]));
            });
        }
        self.go_to_side(inputs, &means);
        self.add_diffusion(edges, results, &mut by_diffusion, out, scratch);
    }

    /// Adds what goes through the part of the diffusion that is a secant of the flux itself.
    fn add_diffusion(
        &self,
        edges: &Edges<'_>,
        [base, raised]: &mut [Arrays<'_>; 2],
        by_diffusion: &mut Arrays<'_>,
        out: &mut Derivative<'_>,
        scratch: &mut [f64],
    ) {
        let Some(expanded) = &self.expanded else { return };
        let (len, mut inputs, mut kept) = (edges.span.len, expanded.gather(edges, scratch), [0.0; BLOCK]);
        inputs.evaluate(base.all);
        for (at, &(result, place)) in self.carried.iter().enumerate() {
            let Some(number) =
                expanded.needs.gradients.iter().position(|&of| of == (self.fields[place].field, edges.axis))
            else {
                continue;
            };
            let (gradients, rise, weights) = (
                number * BLOCK..number * BLOCK + len,
                LEAST_SHARE * self.fields[place].size,
                by_diffusion.get_mut(at),
            );
            kept[..len].copy_from_slice(&inputs.gradients[gradients.clone()]);
            update_serial(
                &mut inputs.gradients[gradients.clone()],
                [edges.inverse_gaps],
                |slope, [inverse_gap]| slope + rise * inverse_gap,
            );
            inputs.evaluate(raised.all);
            update_serial(weights, [raised.get(result), base.get(result)], |weight, [raised, base]| {
                if raised > base { weight } else { 0.0 }
            });
            for sign in [1.0, -1.0] {
                inputs.differentiate(&mut |entry, slopes| {
                    if expanded.partials.entries[entry].result == result {
                        out.add([result, self.of_expanded[entry]], sign / rise, [slopes, weights]);
                    }
                });
                inputs.gradients[gradients.clone()].copy_from_slice(&kept[..len]);
            }
        }
    }

    /// Adds what goes through the secants by the field at one `place`, which make the speeds and the bends.
    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "they are the arrays of one kernel")]
    fn add_secants(
        &self,
        edges: &Edges<'_>,
        inputs: &mut Inputs<'_>,
        (central, survey): (&Arrays<'_>, &mut Survey<'_>),
        place: usize,
        [by_speeds, by_centre]: [&mut Arrays<'_>; 2],
        out: &mut Derivative<'_>,
        mut scratch: &mut [f64],
    ) {
        let (len, count, own, shared) =
            (edges.span.len, self.carried.len(), &self.fields[place], edges.around.shared);
        let (values, least) = (own.field * BLOCK..own.field * BLOCK + len, LEAST_SHARE * own.size);
        let [mut means, mut halves, mut reaches, mut of_wave, mut of_own] = [[0.0; BLOCK]; 5];
        means[..len].copy_from_slice(&inputs.values[values.clone()]);
        edges.across(shared.smooth_field(own.field), &mut halves, |[own, next, _]| 0.5 * (next - own));
        update_serial(&mut reaches[..len], [&halves], |_, [half]| half.abs().max(least));
        let go_to = |inputs: &mut Inputs<'_>, sign: f64| {
            update_serial(&mut inputs.values[values.clone()], [&means, &reaches], |_, [mean, reach]| {
                mean + sign * reach
            })
        };
        for (results, sign) in survey.results.iter_mut().zip([-1.0, 1.0]) {
            go_to(inputs, sign);
            inputs.evaluate(results.all);
        }
        // The derivatives of each carried flux by each carried result at the two points, and by the distance to those.
        let mut by_points = [(); 2].map(|()| Arrays::take(&mut scratch, count * count, len));
        let mut by_reach = Arrays::take(&mut scratch, count, len);
        by_reach.all.fill(0.0);
        let (capacity, column) = (
            |place: usize| shared.capacities[self.fields[place].field],
            self.carried.iter().position(|carried| carried.1 == place),
        );
        for (at, &(result, carried)) in self.carried.iter().enumerate() {
            let (speed, square, own_capacity) =
                (survey.speeds.get(at), survey.squares.get(0), capacity(carried));
            let is_wave =
                |speed: f64, square: f64| speed > 0.0 && speed == own_capacity * square.abs().sqrt();
            for (read, &(read_result, read_place)) in self.carried.iter().enumerate() {
                let is_in_waves =
                    capacity(place) * capacity(read_place) > 0.0 && self.fields[read_place].is_read;
                match column.filter(|_| is_in_waves) {
                    Some(column) => {
                        let (opposite, factor) = (
                            survey.slopes.get(column * self.fields.len() + read_place),
                            0.5 / (capacity(place) * capacity(read_place)),
                        );
                        update_serial(
                            &mut of_wave[..len],
                            [by_speeds.get(at), speed, square, opposite],
                            |_, [weight, speed, square, slope]| {
                                if is_wave(speed, square) {
                                    factor * weight * speed / square * slope
                                } else {
                                    0.0
                                }
                            },
                        );
                    }
                    None => of_wave.fill(0.0),
                }
                let (is_own, bends) =
                    (f64::from(read == at && carried == place), f64::from(read == at) / 6.0);
                update_serial(
                    &mut of_own[..len],
                    [by_speeds.get(at), speed, square],
                    |_, [weight, speed, square]| if is_wave(speed, square) { 0.0 } else { is_own * weight },
                );
                let all = [
                    survey.results[0].get(read_result),
                    central.get(read_result),
                    survey.results[1].get(read_result),
                    &reaches,
                    &halves,
                    &of_wave,
                    &of_own,
                ];
                // The secants on both halves, and the derivatives by each.
                let secants = |[below, middle, above, reach, half, of_wave, of_own]: [f64; 7]| {
                    let (lower, upper, bend) =
                        ((middle - below) / reach, (above - middle) / reach, bends * half * half / reach);
                    let [kept_lower, kept_upper] = [lower, upper].map(finite_or_zero);
                    let is_lower = kept_lower.abs() >= kept_upper.abs();
                    let by_lower = of_wave - bend + if is_lower { of_own * kept_lower.signum() } else { 0.0 };
                    let by_upper = of_wave + bend + if is_lower { 0.0 } else { of_own * kept_upper.signum() };
                    [
                        kept_lower,
                        kept_upper,
                        if lower == kept_lower { by_lower } else { 0.0 },
                        if upper == kept_upper { by_upper } else { 0.0 },
                    ]
                };
                let pair = at * count + read;
                update_serial(by_points[0].get_mut(pair), all, |_, all| -secants(all)[2] / all[3]);
                update_serial(by_points[1].get_mut(pair), all, |_, all| secants(all)[3] / all[3]);
                update_serial(
                    by_centre.get_mut(pair),
                    [by_points[0].get(pair), by_points[1].get(pair)],
                    |sum, [a, b]| sum - a - b,
                );
                update_serial(by_reach.get_mut(at), all, |sum, all @ [.., reach, half, _, _]| {
                    let [lower, upper, by_lower, by_upper] = secants(all);
                    sum - (by_lower * lower
                        + by_upper * upper
                        + bends * (upper - lower) * half * half / reach)
                        / reach
                });
                if read == at {
                    update_serial(
                        &mut of_own[..len],
                        [
                            survey.results[0].get(result),
                            central.get(result),
                            survey.results[1].get(result),
                            &reaches,
                            &halves,
                        ],
                        |_, [below, middle, above, reach, half]| {
                            (finite_or_zero((above - middle) / reach)
                                - finite_or_zero((middle - below) / reach))
                                * half
                                / reach
                        },
                    );
                    out.add([result, own.of_rise], bends, [&of_own[..len], &[1.0; BLOCK]]);
                }
            }
        }
        for (by_point, sign) in by_points.iter().zip([-1.0, 1.0]) {
            go_to(inputs, sign);
            inputs.differentiate(&mut |entry, slopes| {
                let Partial { result, by } = out.entries[entry];
                for (at, read) in (0..count).zip(self.place_of(result).into_iter().cycle()) {
                    let weights = by_point.get(at * count + read);
                    out.add([self.carried[at].0, out.of_entries[entry]], 1.0, [slopes, weights]);
                    if by == Argument::Value(own.field) {
                        update_serial(by_reach.get_mut(at), [slopes, weights], |sum, [slope, weight]| {
                            sum + sign * slope * weight
                        });
                    }
                }
            });
        }
        inputs.values[values].copy_from_slice(&means[..len]);
        update_serial(
            &mut halves[..len],
            [],
            |half, []| if half.abs() > least { 0.5 * half.signum() } else { 0.0 },
        );
        self.carried
            .iter()
            .enumerate()
            .for_each(|(at, &(result, _))| out.add([result, own.of_rise], 1.0, [by_reach.get(at), &halves]));
    }
}
