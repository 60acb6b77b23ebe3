//! One decision of the controller on who serves.

use crate::Cluster;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct View {
    /// From 1.
    pub number: u32,
    /// The view in which the switch last started afresh.
    pub epoch: u32,
    /// For each replica, the view that admitted it, or 0 if it is out.
    pub since: Vec<u32>,
    /// It takes part in writes, but serves nothing yet.
    pub joiner: Option<u16>,
    /// The groups whose members must compare their latest writes, a bit for each.
    pub unreconciled: u32,
    /// Whether the switch's tables are those of this view.
    pub programmed: bool,
    group_size: u16,
}

impl View {
    pub fn first(cluster: &Cluster) -> Self {
        Self {
            number: 1,
            epoch: 1,
            since: vec![1; cluster.replicas.into()],
            ..Self::empty(cluster)
        }
    }

    /// What a replica knows after a restart.
    pub fn empty(cluster: &Cluster) -> Self {
        Self {
            number: 0,
            epoch: 0,
            since: vec![0; cluster.replicas.into()],
            joiner: None,
            unreconciled: 0,
            programmed: true,
            group_size: cluster.group_size(),
        }
    }

    pub fn since(&self, replica: u16) -> u32 {
        self.since
            .get(usize::from(replica))
            .copied()
            .unwrap_or_default()
    }

    /// Names the replica's life in this epoch, or is 0 if it is out.
    pub fn term(&self, replica: u16) -> u32 {
        match self.since(replica) {
            0 => 0,
            since => since.max(self.epoch),
        }
    }

    /// The members and the joiner, in the order of their admission.
    pub fn replicas(&self, group: u8) -> Vec<u16> {
        let first = u16::from(group) * self.group_size;
        let mut all: Vec<u16> = (first..first + self.group_size)
            .filter(|index| self.since(*index) > 0)
            .collect();
        all.sort_by_key(|index| self.since(*index));
        all
    }

    pub fn is_member(&self, replica: u16) -> bool {
        self.since(replica) > 0 && self.joiner != Some(replica)
    }

    pub fn members(&self, group: u8) -> Vec<u16> {
        self.replicas(group)
            .into_iter()
            .filter(|index| Some(*index) != self.joiner)
            .collect()
    }

    pub fn is_reconciled(&self, group: u8) -> bool {
        self.unreconciled >> group & 1 == 0
    }

    pub fn encode(&self) -> Vec<u8> {
        let joiner = self.joiner.map_or(u32::MAX, u32::from);
        let words = [
            self.number,
            self.epoch,
            joiner,
            self.unreconciled,
            self.programmed.into(),
        ];
        words
            .iter()
            .chain(&self.since)
            .flat_map(|word| word.to_be_bytes())
            .collect()
    }

    /// Another view of the same cluster.
    pub fn decode(&self, bytes: &[u8]) -> Option<View> {
        let words: Vec<u32> = bytes
            .as_chunks()
            .0
            .iter()
            .map(|word| u32::from_be_bytes(*word))
            .collect();
        let ([number, epoch, joiner, unreconciled, programmed], since) =
            words.split_first_chunk()?;
        (since.len() == self.since.len()).then(|| View {
            number: *number,
            epoch: *epoch,
            since: since.to_vec(),
            joiner: u16::try_from(*joiner).ok(),
            unreconciled: *unreconciled,
            programmed: *programmed != 0,
            group_size: self.group_size,
        })
    }
}
