//! A map of a ring that multiplies each Fourier mode by a number.

use num_complex::Complex64;
use pulp::Simd;

use super::{Fft, Pack, Pencil, with_instructions};

pub(crate) struct Circulant {
    fft: Fft,
    factors: Vec<Complex64>,
}

impl Circulant {
    /// `symbol(mode)` must turn real lines into real ones. The mode that alternates from node to node gets its real part.
    pub fn new(len: usize, symbol: impl Fn(usize) -> Complex64) -> Self {
        let factor = |mode| if 2 * mode == len { symbol(mode).re.into() } else { symbol(mode) } / len as f64;
        Self { fft: Fft::new(len), factors: (0..len).map(factor).collect() }
    }
}

impl Pencil for Circulant {
    fn room(&self) -> usize {
        self.fft.room()
    }

    fn apply<S: Simd>(&self, _: usize, packs: &mut [Pack<S>], room: &mut [Pack<S>]) {
        with_instructions(
            packs[0].simd,
            #[inline(always)]
            || {
                let (len, places, level) = (packs.len(), &self.fft.places, packs[0]);
                // Without its level a constant line stays exactly constant.
                room.iter_mut().zip(&*packs).for_each(|(room, &pack)| *room = pack - level);
                self.fft.run(room);
                // The transform of the modes in reverse order is the inverse one.
                for (mode, &factor) in self.factors.iter().enumerate() {
                    packs[if mode == 0 { 0 } else { len - mode }] = room[places[mode]] * factor;
                }
                room[..len].copy_from_slice(packs);
                self.fft.run(room);
                let level = level * (self.factors[0].re * len as f64);
                packs.iter_mut().zip(places).for_each(|(pack, &place)| *pack = room[place] + level);
            },
        );
    }
}
