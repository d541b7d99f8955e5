//! Plain facts as CAR, for other IPLD tools, and for moving data to another space.

use std::collections::HashSet;
use std::io::{Read, Write};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, Meaning, Member, Type};
use pomodb_core::limits::IMPORT_COMMIT_BYTES;
use pomodb_core::model::{Cid, Commit, Digest, Fact, ValueRef, cbor};
use serde::{Deserialize, Serialize};

use super::car;
use super::car::{CarReader, CarWriter};
use crate::index::{Found, Slot, View};
use crate::storage::runs::KeyRange;
use crate::{Snapshot, Space};

const PAGE_FACTS: usize = 4096;

/// The file's root, through which every fact can be reached. Each link is to a page: an array of links.
#[derive(Serialize, Deserialize)]
struct Root {
    facts: Vec<Cid>,
    /// The winners of slots with several heads. Facts have no time, so they cannot say that themselves.
    winners: Vec<Cid>,
}

type Emit<'a> = &'a mut dyn FnMut(Digest, &[u8]) -> Result<()>;

/// Gathers links into pages.
#[derive(Default)]
struct Pages {
    open: Vec<Cid>,
    closed: Vec<Cid>,
}

impl Pages {
    fn add(&mut self, link: Digest, emit: Emit<'_>) -> Result<()> {
        self.open.push(link.cid());
        if self.open.len() < PAGE_FACTS {
            Ok(())
        } else {
            self.close(emit)
        }
    }

    fn close(&mut self, emit: Emit<'_>) -> Result<()> {
        if self.open.is_empty() {
            return Ok(());
        }
        let page = cbor::encode(&std::mem::take(&mut self.open));
        self.closed.push(Digest::of(&page).cid());
        emit(Digest::of(&page), &page)
    }
}

/// What keeps a ghost from giving a value in a space that takes it for a fact like any other.
fn mask(found: &Found<'_>) -> Result<Option<Fact>> {
    let (Some(value), entity, causes) = (
        found.record.stated,
        found.entity.to_vec(),
        vec![found.digest()],
    ) else {
        return Ok(None);
    };
    let member = Member::parse(found.attribute);
    match member
        .as_ref()
        .zip(member.as_ref().and_then(|member| member.meaning(value)))
    {
        Some((member, Meaning::Insertion { tag, content, .. })) => {
            let length = if let Content::Text(letters) = content {
                letters.len()
            } else {
                1
            };
            let cut = [
                ValueRef::String("cut"),
                ValueRef::String(&tag),
                ValueRef::Integer(0),
            ];
            Fact::new(
                entity,
                member.of.attribute((&member.attribute).into(), &cut),
                (length as i64).into(),
                causes,
            )
            .map(Some)
        }
        _ => Fact::retraction(entity, found.attribute.to_value(), causes).map(Some),
    }
}

/// Whether a ghost is a list item that stays for the edits inside it.
fn is_kept(view: View<'_>, ghost: &Found<'_>) -> Result<bool> {
    let mut is_kept = false;
    view.children(ghost.digest(), &mut |child| {
        let meaning = Member::parse(child.attribute)
            .filter(|member| member.of == Type::List)
            .zip(child.record.value());
        is_kept |=
            meaning.is_some_and(|(member, value)| member.meaning(value) == Some(Meaning::Edited));
        Ok(())
    })?;
    Ok(is_kept)
}

/// Emits every block, causes first and the root last. Returns the root, and the number of facts.
fn blocks(view: View<'_>, emit: Emit<'_>) -> Result<(Digest, u64)> {
    let (mut facts, mut winners, mut count) = (Pages::default(), Pages::default(), 0);
    view.commits(0, |commit| {
        view.facts_of_commit(commit.number, &mut |found| {
            if found.record.number.commit != commit.number {
                return Ok(());
            }

            let mask = if found.record.counts() || is_kept(view, found)? {
                None
            } else {
                mask(found)?
            };
            for fact in [found.to_fact()?].into_iter().chain(mask) {
                emit(fact.digest(), &fact.encode())?;
                facts.add(fact.digest(), emit)?;
                count += 1;
            }
            Ok(())
        })
    })?;
    view.slots(KeyRange::all(), |key, slot: Slot<'_>| {
        let winner = if slot.values()?.len() > 1 {
            view.winning_rank(key)?
        } else {
            None
        };
        winner.map_or(Ok(()), |(_, winner)| winners.add(winner, emit))
    })?;
    facts.close(emit).and_then(|()| winners.close(emit))?;
    let root = cbor::encode(&Root {
        facts: facts.closed,
        winners: winners.closed,
    });
    emit(Digest::of(&root), &root).map(|()| (Digest::of(&root), count))
}

impl Snapshot {
    /// Writes every fact, superseded or not, as a CARv1 file of DAG-CBOR blocks, and returns how many.
    /// The file is not encrypted, and has no authors or times.
    pub fn export_facts(&self, writer: impl Write) -> Result<u64> {
        // The header names the root, which is known only after one pass.
        let (root, count) = blocks(self.view(), &mut |_, _| Ok(()))?;
        let mut car = CarWriter::new(writer, vec![root.cid()])?;
        blocks(self.view(), &mut |digest, block| car.block(digest, block))?;
        car.finish().map(|()| count)
    }
}

impl Space {
    /// Writes the facts of a CARv1 file as this device's own, all or none, and returns how many were
    /// new. The file is an [export](Snapshot::export_facts), or any whose blocks are facts but for its roots.
    pub fn import_facts(&self, reader: impl Read) -> Result<u64> {
        let (mut car, mut transaction) = (CarReader::new(reader)?, self.transaction()?);
        let (mut new, mut pages, mut root) = (0, Vec::new(), None);
        while let Some((digest, block)) = car.next_block()? {
            match Fact::decode(&block) {
                Ok(fact) => new += u64::from(transaction.adopt(fact, IMPORT_COMMIT_BYTES)?),
                Err(_) if let Ok(links) = cbor::decode::<Vec<Cid>>(&block) => {
                    let links = links
                        .iter()
                        .filter_map(|link| Digest::from_cid(link.as_bytes()));
                    pages.push((digest.cid(), links.collect::<Vec<Digest>>()));
                }
                Err(_) if car.roots.contains(&digest.cid()) && !is_commit(&block) => {
                    root = cbor::decode::<Root>(&block).ok()
                }
                Err(_) if is_commit(&block) => {
                    return Err(car::malformed(
                        "it holds sealed commits; `pomo bundle apply` reads those",
                    ));
                }
                Err(error) => return Err(error.context(format_args!("in the block {digest}"))),
            }
        }
        let winners: HashSet<Cid> = root
            .into_iter()
            .flat_map(|root| root.winners)
            .filter(|_| new > 0)
            .collect();
        transaction.split()?;
        for winner in pages
            .into_iter()
            .filter(|(page, _)| winners.contains(page))
            .flat_map(|(_, links)| links)
        {
            transaction.write_again(winner, IMPORT_COMMIT_BYTES)?;
        }
        transaction.commit().map(|_| new)
    }
}

fn is_commit(block: &[u8]) -> bool {
    Commit::decode(block.to_vec()).is_ok()
}
