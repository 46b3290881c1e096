//! Whether a run can resume. The processes decide together, before any has changed its state.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::folder::{Extent, Folder, SaveId, decode};
use super::manifest::Manifest;
use super::{Key, Settings, Start, inputs};
use crate::base::findings::Topic;
use crate::base::{Diagnostic, Error, Result};
use crate::cluster::Peers;
use crate::rows::Decoder;

/// What the workers of one process share.
pub struct Checkpoints {
    pub(super) folder: Folder,
    pub(super) interval: Duration,
    pub(super) key: Key,
    /// The save that this attempt counts on from.
    pub(super) base: SaveId,
    pub(super) resumed: Option<Manifest>,
    /// This process's shards, each with the entries that it got from the checkpoint.
    pub(super) restored_entries: Vec<(usize, usize)>,
    pub(super) peers: Arc<Peers>,
}

/// Why a run starts over, in words that follow "the checkpoint".
type Reason = String;

impl Checkpoints {
    /// Restores the dictionary and the warnings, if there is a checkpoint to resume. `None` if the run can have none.
    pub fn open(
        settings: &Settings,
        inputs: &[PathBuf],
        are_local: bool,
        decoder: &Decoder,
        peers: &Arc<Peers>,
    ) -> Result<Option<Self>> {
        let note = |text: String| peers.control.warn_once(Topic::Checkpoint, Diagnostic::note(text));
        let pipe = inputs.iter().find(|path| path.as_os_str() == "-" || !path.is_file());
        if let Some(pipe) = peers.all_gather(pipe.map(|pipe| pipe.display().to_string())).into_iter().flatten().next() {
            note(format!("no checkpoint is kept: `{pipe}` is a pipe, so a later run could not compare its facts"));
            return Ok(None);
        }
        let folder = Folder::within(&settings.directory);
        std::fs::create_dir_all(&folder.0).map_err(|cause| Error::unwritable(&folder.0, cause))?;
        peers.control.set_activity("looking for a checkpoint".to_owned());
        let mut key = vec![("build".to_owned(), env!("TERTIUM_BUILD").to_owned())];
        key.extend(settings.key.iter().cloned());
        key.extend(inputs::digests(inputs, are_local, decoder, peers)?);

        let visible: Vec<BTreeSet<SaveId>> =
            peers.all_gather(folder.manifests().into_iter().map(|(save, _)| save).collect());
        let number = visible.iter().flatten().map(|save| save.number).max().unwrap_or(0);
        let base = SaveId { number, attempt: peers.all_gather(fastrand::u64(..))[0] };
        let mut this = Self {
            folder,
            interval: settings.interval,
            key,
            base,
            resumed: None,
            restored_entries: decoder.dictionary.own_shards().map(|(shard, _)| (shard, 0)).collect(),
            peers: Arc::clone(peers),
        };
        if visible.iter().all(BTreeSet::is_empty) {
            return Ok(Some(this));
        }
        let common = visible[0].iter().rfind(|save| visible.iter().all(|own| own.contains(save)));
        let own = common.map_or(Err("is not on every host".to_owned()), |save| this.examine(*save, decoder));
        let place = settings.directory.display();
        match peers.all_gather(own.as_ref().err().cloned()).into_iter().flatten().next() {
            Some(reason) => note(format!("the checkpoint in {place} {reason}; starting over")),
            None => {
                note(format!("resuming from the checkpoint in {place}"));
                this.resumed = own.ok();
                this.restore_shared(decoder)?;
            }
        }
        Ok(Some(this))
    }

    /// What the resumed run had learned from its facts.
    pub fn start(&self) -> Option<&Start> {
        self.resumed.as_ref().map(|manifest| &manifest.start)
    }

    /// The manifest of `save`, if it is this run's and all that this process needs is whole.
    fn examine(&self, save: SaveId, decoder: &Decoder) -> std::result::Result<Manifest, Reason> {
        let damaged = |cause: std::io::Error| format!("is damaged ({cause})");
        let copies = self.folder.manifests().into_iter().filter(|(own, _)| *own == save);
        let parts = copies.map(|(_, path)| Folder::read_manifest(save, &path)).reduce(std::result::Result::or);
        let Ok([key, manifest]) = <[Vec<u8>; 2]>::try_from(parts.transpose().map_err(damaged)?.unwrap_or_default())
        else {
            return Err("is damaged (its manifest is cut short)".to_owned());
        };
        let key: Key = decode(&key).map_err(damaged)?;
        let changed = self.key.iter().find(|term| !key.contains(term));
        if let Some((name, _)) = changed.or_else(|| key.iter().find(|term| !self.key.contains(term))) {
            return Err(format!("is from a run that differs in its {name}"));
        }
        let manifest: Manifest = decode(&manifest).map_err(damaged)?;
        let needed = self.needed(&manifest, decoder);
        let check = |own: &[Extent]| {
            own.iter().try_for_each(|extent| self.folder.read(*extent, |_| self.peers.control.check()))
        };
        let checked = decoder.share_out(&needed, needed.len(), check).map_err(|error| error.summary())?;
        checked.into_iter().collect::<std::io::Result<()>>().map_err(damaged)?;
        Ok(manifest)
    }

    fn needed(&self, manifest: &Manifest, decoder: &Decoder) -> Vec<Extent> {
        let workers = decoder.threads * self.peers.count();
        let shares = manifest.parts().flat_map(|part| &part.forms).flat_map(|form| form.shares.iter().enumerate());
        let rows = shares.filter(|(share, _)| share % workers / decoder.threads == self.peers.process);
        let entries = manifest.dictionary.iter().filter(|(shard, _)| decoder.dictionary.owns(*shard));
        rows.map(|(_, extent)| *extent).chain(entries.map(|(_, extent)| *extent)).collect()
    }

    fn restore_shared(&mut self, decoder: &Decoder) -> Result<()> {
        let Some(manifest) = &self.resumed else { return Ok(()) };
        self.peers.control.set_activity("reading the checkpoint".to_owned());
        self.peers.control.merge(manifest.findings.clone());
        let mut stretches: Vec<_> =
            manifest.dictionary.iter().filter(|(shard, _)| decoder.dictionary.owns(*shard)).collect();
        stretches.sort_by_key(|(shard, _)| *shard);
        let shards: Vec<_> = stretches.chunk_by(|left, right| left.0 == right.0).collect();
        decoder.share_out(&shards, shards.len(), |own| {
            for (shard, extent) in own.iter().copied().flatten() {
                self.read(*extent, |bytes| decoder.dictionary.import(*shard, bytes));
            }
        })?;
        self.restored_entries = decoder.dictionary.own_shards().collect();
        // Nobody may add an entry to a shard that is not whole yet.
        self.peers.all_gather(());
        Ok(())
    }

    /// For what has been examined.
    pub(super) fn read(&self, extent: Extent, visit: impl FnMut(&[u8])) {
        if let Err(cause) = self.folder.read(extent, visit) {
            self.peers.control.abort(Error::failed(format!("the checkpoint changed while it was read: {cause}")));
        }
    }
}
