//! A view: the controller's decision on which replicas serve, and its encoding.

use netlr_api::Cluster;

/// The words of an encoded view before its list of replicas.
const FIXED_WORDS: usize = 5;

/// One decision of the controller on which replicas serve, in all groups.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    /// The view's number, which rises with each decision, from 1.
    pub number: u32,
    /// The number of the view in which the switch last started with empty registers.
    pub epoch: u32,
    /// The replica that is joining. It takes part in writes, but serves nothing yet.
    pub joiner: Option<u16>,
    /// Whether the switch's tables are already those of this view.
    pub programmed: bool,
    /// For each replica, the number of the view that admitted it, or 0 if it is out.
    pub(crate) admitted_in: Vec<u32>,
    /// The groups whose members must still compare their latest writes, a bit for each.
    pub(crate) unreconciled: u32,
    group_size: u16,
}

impl View {
    /// The view at the start of a trial, in which every replica is a member.
    pub fn first(cluster: &Cluster) -> Self {
        Self {
            number: 1,
            epoch: 1,
            admitted_in: vec![1; cluster.replicas.into()],
            ..Self::empty(cluster)
        }
    }

    /// The view with no replicas, which is all that a replica knows after a restart.
    pub(crate) fn empty(cluster: &Cluster) -> Self {
        Self {
            number: 0,
            epoch: 0,
            joiner: None,
            programmed: true,
            admitted_in: vec![0; cluster.replicas.into()],
            unreconciled: 0,
            group_size: cluster.group_size(),
        }
    }

    /// The number of the view that admitted a replica, or 0 if the replica is out.
    #[inline]
    pub fn admitted_in(&self, replica: u16) -> u32 {
        self.admitted_in
            .get(usize::from(replica))
            .copied()
            .unwrap_or_default()
    }

    /// The replica's term, which changes whenever it rejoins or an epoch begins. It is 0 if the
    /// replica is out.
    #[inline]
    pub fn term(&self, replica: u16) -> u32 {
        match self.admitted_in(replica) {
            0 => 0,
            view => view.max(self.epoch),
        }
    }

    /// The members of a group and its joiner, in the order of their admission. A write must reach
    /// all of these.
    pub fn replicas(&self, group: u8) -> Vec<u16> {
        let first = u16::from(group) * self.group_size;
        let mut replicas: Vec<u16> = (first..first + self.group_size).collect();
        replicas.retain(|replica| self.admitted_in(*replica) > 0);
        replicas.sort_by_key(|replica| self.admitted_in(*replica));
        replicas
    }

    /// The replicas of a group that serve, in the order of their admission. The joiner is not
    /// among them.
    pub fn members(&self, group: u8) -> Vec<u16> {
        let mut members = self.replicas(group);
        members.retain(|replica| Some(*replica) != self.joiner);
        members
    }

    /// Whether a replica serves.
    pub fn is_member(&self, replica: u16) -> bool {
        self.admitted_in(replica) > 0 && self.joiner != Some(replica)
    }

    /// Whether the group's members have all caught up with the view. It is always true unless the
    /// [`ControllerRules`](crate::ControllerRules) ask for reconciliation.
    pub fn is_reconciled(&self, group: u8) -> bool {
        self.unreconciled & (1 << group) == 0
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let joiner = self.joiner.map_or(u32::MAX, u32::from);
        let fixed: [u32; FIXED_WORDS] = [
            self.number,
            self.epoch,
            joiner,
            self.unreconciled,
            self.programmed.into(),
        ];
        fixed
            .iter()
            .chain(&self.admitted_in)
            .flat_map(|word| word.to_be_bytes())
            .collect()
    }

    /// Decodes another view of the same cluster.
    pub(crate) fn decode(&self, bytes: &[u8]) -> Option<View> {
        let words: Vec<u32> = bytes
            .as_chunks()
            .0
            .iter()
            .map(|word| u32::from_be_bytes(*word))
            .collect();
        let (fixed, admitted_in) = words.split_first_chunk::<FIXED_WORDS>()?;
        let [number, epoch, joiner, unreconciled, programmed] = *fixed;
        if admitted_in.len() != self.admitted_in.len() {
            return None;
        }
        Some(View {
            number,
            epoch,
            joiner: u16::try_from(joiner).ok(),
            programmed: programmed != 0,
            admitted_in: admitted_in.to_vec(),
            unreconciled,
            group_size: self.group_size,
        })
    }
}
