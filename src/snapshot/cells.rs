//! One family's cells in a file: a bit for each bucket, then the buckets that are not all zero.

use super::error::{SnapshotError, damaged};
use crate::sketch::Params;

/// How the cells of one family are packed.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    buckets: usize,
    bucket_cells: usize,
    cell_bits: u32,
}

impl Shape {
    /// The shape for valid parameters.
    pub fn new(params: &Params, key_bits: u32) -> Self {
        Self {
            buckets: params.d * params.m,
            bucket_cells: params.k * params.fields(key_bits),
            cell_bits: match params.is_compact() {
                true => u32::BITS,
                false => u32::BITS - (params.p - 1).leading_zeros(),
            },
        }
    }

    /// The size when no bucket is empty.
    pub fn most_bytes(self) -> u64 {
        self.bytes(self.buckets)
    }

    fn bitmap_bytes(self) -> usize {
        self.buckets.div_ceil(8)
    }

    fn bytes(self, stored_buckets: usize) -> u64 {
        let bits = stored_buckets as u64 * self.bucket_cells as u64 * u64::from(self.cell_bits);
        self.bitmap_bytes() as u64 + bits.div_ceil(8)
    }

    pub fn pack(self, cells: &[u32], out: &mut Vec<u8>) {
        let bitmap = out.len();
        out.resize(bitmap + self.bitmap_bytes(), 0);
        let (mut pending, mut bits) = (0_u64, 0);
        for (index, bucket) in cells.chunks_exact(self.bucket_cells).enumerate() {
            if bucket.iter().all(|&cell| cell == 0) {
                continue;
            }
            out[bitmap + index / 8] |= 1 << (index % 8);
            for &cell in bucket {
                pending |= u64::from(cell) << bits;
                bits += self.cell_bits;
                if bits >= 32 {
                    out.extend((pending as u32).to_le_bytes());
                    (pending, bits) = (pending >> 32, bits - 32);
                }
            }
        }
        out.extend(&pending.to_le_bytes()[..bits.div_ceil(8) as usize]);
    }

    /// Takes this family's bytes from the front of `body`, without allocating.
    pub fn split_off<'a>(self, body: &mut &'a [u8]) -> Result<Packed<'a>, SnapshotError> {
        let short = || damaged("it has fewer cells than its parameters call for");
        let bitmap = body.get(..self.bitmap_bytes()).ok_or_else(short)?;
        let stored = (0..self.buckets).filter(|&bucket| is_set(bitmap, bucket));
        let length = usize::try_from(self.bytes(stored.count())).map_err(|_| short())?;
        let bytes = body.split_off(..length).ok_or_else(short)?;
        Ok(Packed { shape: self, bytes })
    }
}

/// The bytes of one family, whose length agrees with their bitmap.
pub(super) struct Packed<'a> {
    shape: Shape,
    bytes: &'a [u8],
}

impl Packed<'_> {
    pub fn unpack(&self) -> Vec<u32> {
        let Shape {
            buckets,
            bucket_cells,
            cell_bits,
        } = self.shape;
        let (bitmap, values) = self.bytes.split_at(self.shape.bitmap_bytes());
        let mut values = values.iter();
        let mut cells = vec![0; buckets * bucket_cells];
        let (mut pending, mut bits) = (0_u64, 0);
        for bucket in (0..buckets).filter(|&bucket| is_set(bitmap, bucket)) {
            for cell in &mut cells[bucket * bucket_cells..][..bucket_cells] {
                while bits < cell_bits {
                    pending |= u64::from(*values.next().expect("the length is checked")) << bits;
                    bits += 8;
                }
                *cell = (pending & ((1 << cell_bits) - 1)) as u32;
                (pending, bits) = (pending >> cell_bits, bits - cell_bits);
            }
        }
        cells
    }
}

fn is_set(bitmap: &[u8], bucket: usize) -> bool {
    bitmap[bucket / 8] >> (bucket % 8) & 1 == 1
}
