//! Writing a space's facts as a CAR file, for other IPLD tools or for another space.
//!
//! Each fact is a block, after its causes. *Pages* of links and a [`Root`] make them reachable.
//!
//! # Masking ghosts
//!
//! Void facts are left out, but for *ghosts*: those from which a fact that counts descends. A ghost
//! gives no value, but it keeps its links, so its descendants need it. The file has no commits and
//! no revocations, so its reader would take a ghost for a fact like any other. Each ghost is
//! therefore followed by a *mask*: a new fact that takes its value away again.
//!
//! Say that Cat typed "big ", Ann typed "red " into that insertion, and Cat's commit became void:
//!
//! ```text
//! in the space                          in the file
//! f1  insert "a dog"                    f1
//! f2  insert "big " into f1, a ghost    f2, and a mask: cut 4 letters from f2
//! f3  insert "red " into f2             f3
//! ```
//!
//! Both read "a red dog". Without f2, f3 would have no place in the text. Without the mask, "big "
//! would be back. An insertion is masked by a cut of all of it, and any other write by a
//! retraction.

use std::io::Write;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, FamilyAttribute, Meaning, Type};
use pomodb_core::model::{Cid, Digest, Fact, ValueRef, cbor};
use serde::{Deserialize, Serialize};

use super::car::CarWriter;
use crate::index::{Found, Slot, View};
use crate::storage::runs::KeyRange;

const PAGE_LINKS: usize = 4096;

/// The file's root, through which every fact can be reached. Each link is to a page: an array of
/// links.
#[derive(Serialize, Deserialize)]
pub struct Root {
    facts: Vec<Cid>,
    /// The winners of slots with several values. Facts have no time, so they cannot say that
    /// themselves.
    pub winners: Vec<Cid>,
}

/// Takes a block and its digest.
type Emit<'a> = &'a mut dyn FnMut(Digest, &[u8]) -> Result<()>;

/// What one pass over the space came to.
struct Emitted {
    root: Digest,
    fact_count: u64,
}

/// Writes every fact that `view` shows, and returns how many, masks included.
pub fn write_facts(view: View<'_>, writer: impl Write) -> Result<u64> {
    // The header names the root, which is a hash over all the rest. So a first pass finds it and
    // writes nothing, which spares holding the file in memory.
    let Emitted { root, fact_count } = emit_blocks(view, &mut |_, _| Ok(()))?;
    let mut car = CarWriter::new(writer, vec![root.cid()])?;
    emit_blocks(view, &mut |digest, block| car.block(digest, block))?;
    car.finish()?;
    Ok(fact_count)
}

/// Emits every block, causes first and the root last.
fn emit_blocks(view: View<'_>, emit: Emit<'_>) -> Result<Emitted> {
    let mut facts = emit_facts(view, emit)?;
    let mut winners = link_winners(view, emit)?;
    facts.close_page(emit)?;
    winners.close_page(emit)?;
    let block = cbor::encode(&Root {
        facts: facts.closed,
        winners: winners.closed,
    });
    let root = Digest::of(&block);
    emit(root, &block)?;
    Ok(Emitted {
        root,
        fact_count: facts.link_count,
    })
}

/// Emits each fact, and after a ghost its mask. Returns the links to them.
fn emit_facts(view: View<'_>, emit: Emit<'_>) -> Result<Pages> {
    let mut pages = Pages::default();
    view.commits(0, |commit| {
        view.facts_of_commit(commit.number, &mut |found| {
            // A fact that several commits hold goes out once, with the first of them.
            if found.record.number.commit != commit.number {
                return Ok(());
            }
            let mask = mask_of(view, found)?;
            for fact in std::iter::once(found.to_fact()?).chain(mask) {
                emit(fact.digest(), &fact.encode())?;
                pages.add(fact.digest(), emit)?;
            }
            Ok(())
        })
    })?;
    Ok(pages)
}

/// Links to the winning fact of each slot that has several values.
fn link_winners(view: View<'_>, emit: Emit<'_>) -> Result<Pages> {
    let mut pages = Pages::default();
    view.slots(KeyRange::all(), |key, slot: Slot<'_>| {
        if slot.values()?.len() > 1
            && let Some((_, winner)) = view.winning_rank(key)?
        {
            pages.add(winner, emit)?;
        }
        Ok(())
    })?;
    Ok(pages)
}

/// The mask that a fact needs, if any.
pub fn mask_of(view: View<'_>, found: &Found<'_>) -> Result<Option<Fact>> {
    let is_shown = found.record.counts() || is_item_kept_by_edits(view, found)?;
    if is_shown { Ok(None) } else { mask(found) }
}

/// Whether a ghost is a list item that stays in its list, because there are edits inside it.
fn is_item_kept_by_edits(view: View<'_>, ghost: &Found<'_>) -> Result<bool> {
    let mut is_kept = false;
    view.children(ghost.digest(), &mut |child| {
        if let Some(member) = FamilyAttribute::parse(child.attribute)
            && member.of == Type::List
            && let Some(value) = child.record.value()
            && member.meaning(value) == Some(Meaning::Edited)
        {
            is_kept = true;
        }
        Ok(())
    })?;
    Ok(is_kept)
}

/// The fact that takes a ghost's value away. A retraction has no value, and needs none.
fn mask(ghost: &Found<'_>) -> Result<Option<Fact>> {
    let Some(value) = ghost.record.stated else {
        return Ok(None);
    };
    let entity = ghost.entity.to_vec();
    let causes = vec![ghost.digest()];
    let mask = if let Some(member) = FamilyAttribute::parse(ghost.attribute)
        && let Some(Meaning::Insertion { tag, content, .. }) = member.meaning(value)
    {
        let length = match content {
            Content::Text(letters) => letters.len(),
            _ => 1,
        };
        // A cut has its start in its attribute, and its length as its value.
        let cut_from_start = [
            ValueRef::String("cut"),
            ValueRef::String(&tag),
            ValueRef::Integer(0),
        ];
        let attribute = member
            .of
            .attribute((&member.attribute).into(), &cut_from_start);
        Fact::new(entity, attribute, (length as i64).into(), causes)?
    } else {
        Fact::retraction(entity, ghost.attribute.to_value(), causes)?
    };
    Ok(Some(mask))
}

/// Gathers links into pages, and emits each page when it is full.
#[derive(Default)]
struct Pages {
    /// The links of the page that is being filled.
    open: Vec<Cid>,
    /// Links to the pages that have been emitted.
    closed: Vec<Cid>,
    link_count: u64,
}

impl Pages {
    fn add(&mut self, link: Digest, emit: Emit<'_>) -> Result<()> {
        self.open.push(link.cid());
        self.link_count += 1;
        if self.open.len() >= PAGE_LINKS {
            self.close_page(emit)?;
        }
        Ok(())
    }

    fn close_page(&mut self, emit: Emit<'_>) -> Result<()> {
        if self.open.is_empty() {
            return Ok(());
        }
        let page = cbor::encode(&std::mem::take(&mut self.open));
        let digest = Digest::of(&page);
        self.closed.push(digest.cid());
        emit(digest, &page)
    }
}
