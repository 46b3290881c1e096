//! The slots of a hash table, in chunks that it keeps when it grows. Fresh memory would cost page faults.

use crate::base::processor::prefetch;

/// A search starts at the first slot of a bucket, so a bucket fills in order. Its slots are compared all at once.
pub const BUCKET: usize = 8;
const CHUNK_BUCKETS: usize = 1024;

#[derive(Default)]
pub struct Slots {
    len: usize,
    chunks: Vec<Box<[[u32; BUCKET]]>>,
}

impl Slots {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Makes `len` empty slots, a power of two that is no less than before.
    pub fn reset(&mut self, len: usize) {
        let buckets = CHUNK_BUCKETS.min(len / BUCKET);
        self.chunks.retain(|chunk| chunk.len() == buckets);
        for chunk in &mut self.chunks {
            chunk.fill([0; BUCKET]);
        }
        self.chunks.resize_with(len / BUCKET / buckets, || vec![[0; BUCKET]; buckets].into());
        self.len = len;
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> u32 {
        self.chunks[at / BUCKET / CHUNK_BUCKETS][at / BUCKET % CHUNK_BUCKETS][at % BUCKET]
    }

    /// The bucket that has slot `at`.
    #[inline(always)]
    pub fn bucket(&mut self, at: usize) -> &mut [u32; BUCKET] {
        &mut self.chunks[at / BUCKET / CHUNK_BUCKETS][at / BUCKET % CHUNK_BUCKETS]
    }

    /// The slot need not exist.
    #[inline(always)]
    pub fn prefetch(&self, at: usize) {
        if let Some(chunk) = self.chunks.get(at / BUCKET / CHUNK_BUCKETS) {
            prefetch(chunk, at / BUCKET % CHUNK_BUCKETS);
        }
    }

    pub fn bytes(&self) -> impl Iterator<Item = &[u8]> {
        self.chunks.iter().map(|chunk| bytemuck::cast_slice(chunk))
    }

    pub fn bytes_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.chunks.iter_mut().map(|chunk| bytemuck::cast_slice_mut(chunk))
    }
}
