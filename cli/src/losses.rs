//! Telling people what revocations have cost since they last looked.

use std::collections::HashMap;

use pomodb::{Cid, Replica, Result, Role, Space, Voided};

use crate::messages::{counted, quote};

/// How the spaces of a replica stood when they were last looked at.
#[derive(Default)]
pub struct Losses(HashMap<Cid, Standing>);

struct Standing {
    role: Option<Role>,
    restored_commits: u64,
    voided: Vec<Voided>,
}

impl Standing {
    fn of(space: &Space) -> Result<Standing> {
        let snapshot = space.snapshot()?;
        Ok(Standing {
            role: space.role()?,
            restored_commits: snapshot.restored_commits()?,
            voided: snapshot.voided()?,
        })
    }

    fn commits_of(&self, author: &Voided) -> u64 {
        let same = self
            .voided
            .iter()
            .find(|voided| voided.device == author.device);
        same.map_or(0, |voided| voided.commits)
    }

    fn news_since(&self, before: Option<&Standing>) -> Vec<String> {
        let mut news = Vec::new();
        for voided in &self.voided {
            let known = before.map_or(0, |before| before.commits_of(voided));
            if voided.commits > known {
                news.push(voided.to_string());
            }
        }
        let Some(before) = before else {
            return news;
        };
        let restored = self
            .restored_commits
            .saturating_sub(before.restored_commits);
        if restored > 0 {
            let commits = counted(restored, "void commit");
            news.push(format!("the writes of {commits} have been restored"));
        }
        match self.role {
            role if role >= before.role => {}
            Some(role) => news.push(format!("this device has been demoted to {role}")),
            None => news.push(
                "this device has been revoked, or its grant is void, and it takes no more writes"
                    .to_owned(),
            ),
        }
        news
    }
}

impl Losses {
    /// Starts from how things stand now.
    pub fn from_now(replica: &Replica) -> Result<Losses> {
        let mut losses = Losses::default();
        losses.news(replica)?;
        Ok(losses)
    }

    /// A sentence for each loss since the last call.
    pub fn news(&mut self, replica: &Replica) -> Result<Vec<String>> {
        let mut news = Vec::new();
        for space in replica.spaces()? {
            // The space may just have been dropped.
            let Ok(now) = Standing::of(&space) else {
                continue;
            };
            for sentence in now.news_since(self.0.get(&space.id())) {
                news.push(format!("in the space {}: {sentence}", quote(space.name())));
            }
            self.0.insert(space.id(), now);
        }
        Ok(news)
    }
}
