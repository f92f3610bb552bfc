//! The plain, slow way to an answer: from the tables and the store, with nothing that a follower has kept.

use std::collections::BTreeSet;

use sqlx::Connection;
use waypost_policy::{Policy, Subject};

use super::{
    Replica,
    answer::{Answer, Progress, Shape},
    entries::{Matches, Scope},
    page::PageNumber,
    records::{Record, Records},
    rows::{self, Wanted},
    tables::Tables,
};
use crate::{
    Error, Result, catalogue,
    ids::LogNumber,
    log::{self, SNAPSHOT},
    tail::{self, Kinds},
    window,
};

impl Replica {
    /// Every record of each multihash, as of one snapshot. [`Self::find`] must give the same.
    pub async fn find_plainly(&self, multihashes: &[&[u8]]) -> Result<Vec<Vec<Record>>> {
        let (serving, now) = (self.serving.as_ref().ok_or(Error::Stale)?, window::now());
        let mut connection = self.reads.current().acquire().await?;
        let snapshot = &mut *connection.begin_with(SNAPSHOT).await?;
        let salt = log::head(&mut *snapshot).await?.salt;
        let tail = tail::after(snapshot, LogNumber::default(), Kinds::All).await?;
        let catalogue = catalogue::list(&mut *snapshot, None).await?;

        let keys = Vec::from_iter(multihashes.iter().map(|multihash| salt.key(multihash)));
        let mut all = Vec::from_iter(keys.iter().map(|_| Matches::default()));
        for (key, matches) in keys.iter().zip(&mut all) {
            tail.iter().filter(|(_, group)| group.keys.contains(key)).for_each(|(_, group)| matches.add(group.owner));
        }
        for catalogue::Listed { summary, place, window, served_from, .. } in catalogue {
            let (served, mut entries) = (served_from..=summary.last_key, Vec::new());
            self.storage.segment(summary, place).entries(served, &mut entries).await?;
            for (key, matches) in keys.iter().zip(&mut all) {
                let of_key = entries.iter().filter(|entry| entry.key == *key);
                matches.add_values(window, &mut of_key.map(|entry| entry.value).collect());
            }
        }

        let wanted = Wanted {
            pages: all.iter().flat_map(|matches| &matches.contexts).map(|&number| PageNumber::of(number)).collect(),
            providers: BTreeSet::new(),
            put_peers: all.iter().flat_map(|matches| &matches.puts).map(|put| put.peer).collect(),
        };
        let mut tables = Tables::default();
        tables.insert(rows::read(snapshot, &wanted, &serving.networks, |_| None).await?);
        tables.replace_grants(rows::read_grants(snapshot, None).await?);
        tables.policy = Policy::load(snapshot).await?.into();
        let subjects = Vec::from_iter(multihashes.iter().map(|multihash| Subject::Content(multihash)));
        let denied = tables.policy.denylists.deny(snapshot, &subjects).await?;

        let answers = all.into_iter().zip(denied).map(|(matches, is_denied)| {
            let mut answer = Answer::new(matches.tidied(Scope::served(now)), Shape::Every);
            let mut records = Records::new(usize::MAX, serving.modes, now);
            while !is_denied && matches!(answer.fill(&tables, &mut records), Progress::Paused) {}
            records.all
        });
        Ok(answers.collect())
    }
}
