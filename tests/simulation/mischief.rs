//! What a member with a program of its own can send. Each commit goes straight to one victim.

use pomodb::replication::{
    History, {self},
};
use pomodb::{DeviceId, Replica, Role, Space};
use pomodb_core::model::{Change, Commit, Fact, Header, payload};

/// The commits for two victims. Either may be refused, and honest replicas must agree all the same.
pub fn commits(
    cheat: &Replica,
    space: &Space,
    other: DeviceId,
    random: &mut fastrand::Rng,
) -> Option<[Vec<u8>; 2]> {
    let (id, history, signer) = (
        replication::space_id(space),
        History::of(space).unwrap(),
        replication::device_key(cheat),
    );
    let keys: Vec<_> = history
        .roster()
        .wraps_for(cheat.device())
        .filter_map(|(_, wrap)| wrap.open(signer))
        .collect();
    let key = random.choice(&keys)?;
    // Backdated, as often as not to before a revocation.
    let parent = history
        .node(
            random
                .u64(..history.commits())
                .max(random.u64(..history.commits())),
        )
        .unwrap()
        .digest;
    let mut header = Header {
        parents: vec![parent],
        author: cheat.device(),
        time: random.i64(..),
    };
    let trick = random.u8(..6);
    if trick == 0 {
        header.author = other;
    }
    Some([0, 1].map(|branch: i64| {
        let fact = Fact::new(
            format!("e{}", random.u8(..4)).into(),
            "a".into(),
            branch.into(),
            Vec::new(),
        )
        .unwrap();
        let mut payload = payload::encode(&[fact]);
        let changes = |change| Commit::of_changes(Some(id), header.clone(), &[change], signer);
        let commit = match trick {
            1 => changes(Change::Revoke(other)),
            2 => changes(Change::Grant {
                device: [other, cheat.device()][branch as usize],
                role: Role::Admin,
            }),
            _ => {
                let position = random.usize(..payload.len());
                payload[position] ^= if trick == 3 { random.u8(1..) } else { 0 };
                Commit::of_payload(
                    id,
                    header.clone(),
                    &payload,
                    key,
                    &[branch as u8; 24],
                    signer,
                )
            }
        };
        commit.unwrap().block().to_vec()
    }))
}
