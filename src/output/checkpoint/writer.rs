//! Writes a checkpoint.

use std::path::Path;

use hdf5::File;

use super::arrays::{SHARE_LENGTHS, SHARES, STATE, keep_state, resolved, share_path};
use crate::archive::{Spread, Store};
use crate::error::{Error, Result};
use crate::grid::{Layout, Slab};
use crate::output::description::{GRID, write_globals, write_mark};
use crate::output::hdf::{self, Entries, Format};
use crate::output::{ffi, folder};
use crate::simulation::{Memoir, State};

/// It keeps in step with the other ranks, even if it has no file or has failed.
struct Writer<'a> {
    slab: Slab,
    globals: usize,
    file: Option<&'a File>,
    outcome: hdf5::Result<()>,
    contents: Contents,
}

/// What a checkpoint has besides its arrays.
#[derive(Default)]
struct Contents {
    texts: Entries,
    share_lengths: Entries,
}

impl Writer<'_> {
    /// Stores this rank's part of each field of an array, end to end.
    fn store(&mut self, key: &str, fields: &[&[f64]]) {
        let len = fields.first().map_or(0, |field| field.len());
        let lens: Vec<String> = self.slab.ranks.share(len).iter().map(usize::to_string).collect();
        self.contents.share_lengths.insert(key.to_owned(), lens.join(" "));
        let Some(file) = self.file.filter(|_| self.outcome.is_ok() && len > 0) else { return };
        let total = fields.len() * len;
        self.outcome = file.new_dataset::<f64>().shape([1, total]).create(key).and_then(|dataset| {
            (0..)
                .zip(fields)
                .try_for_each(|(at, field)| ffi::write_part(&dataset, &[0], &[total], at * len, field))
        });
    }
}

impl Store for Writer<'_> {
    fn is_loading(&self) -> bool {
        false
    }

    fn swap_slab(&mut self, slab: &mut Slab) {
        std::mem::swap(&mut self.slab, slab);
    }

    fn text(&mut self, key: &str, text: &mut String) -> Result<()> {
        self.contents.texts.insert(key.to_owned(), text.clone());
        Ok(())
    }

    fn array(&mut self, key: &str, values: &mut [f64], spread: Spread) -> Result<()> {
        if spread == Spread::State {
            return keep_state(self, key, values, self.globals);
        }
        let fields = match resolved(spread, &self.slab, values.len()) {
            Spread::Nodes => Layout::of_fields_in(&self.slab, values.len()).own_fields(values).collect(),
            Spread::Shared if !self.slab.ranks.is_first() => Vec::new(),
            _ => vec![&*values],
        };
        self.store(key, &fields);
        Ok(())
    }
}

/// All ranks call this once, with their `file` if they have got that far.
fn write_arrays(file: Option<&File>, state: &State, memoir: &mut Memoir<'_>) -> hdf5::Result<Contents> {
    let (slab, globals) = (state.problem.mesh.slab.clone(), state.globals().len());
    let mut writer = Writer { slab, globals, file, outcome: Ok(()), contents: Contents::default() };
    writer.store(STATE, &state.problem.layout().own_fields(&state.values).collect::<Vec<_>>());
    memoir(&mut writer).map_err(|error| error.to_string())?;
    writer.outcome.map(|()| writer.contents)
}

fn write_attributes(file: &File, state: &State, fingerprint: &Entries, texts: &Entries) -> hdf5::Result<()> {
    let (mesh, time) = (&state.problem.mesh, state.time());
    hdf::write_number(file, "time", time)?;
    write_mark(file, state.mark())?;
    write_globals(file, state.globals())?;
    if mesh.choice.is_some() {
        hdf::write_text(file, GRID, &mesh.notation())?;
    }
    hdf::write_entries(file, "fingerprint", fingerprint)?;
    hdf::write_entries(file, "memory", texts)
}

/// Replaces the checkpoint of `result`, or else leaves it as it is. Only the first rank needs the `fingerprint`.
pub fn write(result: &Path, state: &State, memoir: &mut Memoir<'_>, fingerprint: &Entries) -> Result<()> {
    let (ranks, path) = (state.problem.mesh.ranks(), folder::checkpoint_of(result));
    let draft = path.with_file_name(folder::DRAFT);
    if !ranks.are_several() {
        hdf::store(&path, &draft, Format::Checkpoint, |file| {
            write_attributes(file, state, fingerprint, &write_arrays(Some(file), state, memoir)?.texts)
        })?;
        folder::remove_shares(result, None);
        return Ok(());
    }
    let name = folder::shares_name(ranks.broadcast(0, &[folder::new_serial()])[0]);
    let shares = path.with_file_name(&name);
    let outcome = ranks.agree(write_share(&shares, state, memoir)).and_then(|contents| {
        let name_shares = || {
            folder::sync_folder_of(&shares);
            hdf::store(&path, &draft, Format::Checkpoint, |file| {
                hdf::write_text(file, SHARES, &name)?;
                hdf::write_entries(file, SHARE_LENGTHS, &contents.share_lengths)?;
                write_attributes(file, state, fingerprint, &contents.texts)
            })
        };
        ranks.agree(if ranks.is_first() { name_shares() } else { Ok(()) })
    });
    match &outcome {
        _ if !ranks.is_first() => {}
        Ok(()) => folder::remove_shares(result, Some(&name)),
        Err(_) => drop(std::fs::remove_dir_all(&shares)),
    }
    outcome
}

fn write_share(shares: &Path, state: &State, memoir: &mut Memoir<'_>) -> Result<Contents> {
    let path = share_path(shares, state.problem.mesh.ranks().rank);
    let (mut contents, mut has_joined_in) = (Contents::default(), false);
    let outcome = folder::provide(shares).map_err(|error| Error::output(&path, error)).and_then(|()| {
        hdf::store(&path, &path.with_extension(folder::DRAFT), Format::Checkpoint, |file| {
            has_joined_in = true;
            write_arrays(Some(file), state, memoir).map(|written| contents = written)
        })
    });
    if !has_joined_in {
        write_arrays(None, state, memoir).ok();
    }
    outcome.map(|()| contents)
}

pub fn remove(result: &Path) -> Result<()> {
    let path = folder::checkpoint_of(result);
    folder::remove(&path).map_err(|error| Error::output(&path, error))?;
    folder::remove_shares(result, None);
    Ok(())
}
