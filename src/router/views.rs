//! Fills in the reports.

use std::collections::{BTreeMap, BTreeSet};

use super::Router;
use super::report::{self, LinkState, RouteKind};
use crate::airtime::Account;
use crate::base::{InterfaceId, NodeId, Time};
use crate::detour::Entry;
use crate::seal::Seal;
use crate::wire::{Cost, Quality};

impl Router {
    #[cfg(test)]
    pub(crate) fn lsdb(&mut self) -> &mut crate::lsdb::Lsdb {
        self.olsr.lsdb()
    }

    pub(super) fn name(&self, node: NodeId) -> String {
        if node == self.me {
            return self.config.name.clone();
        }
        if let Some(member) = self.membership().and_then(|own| own.roster().get(node)) {
            return member.name.clone();
        }
        let info = self
            .olsr
            .database()
            .get(node)
            .and_then(|record| record.info());
        let introduced = || self.lbsr.name(node).map(str::to_owned);
        info.map(|info| info.name)
            .or_else(introduced)
            .unwrap_or_default()
    }

    pub(crate) fn status(&self, now: Time) -> report::Status {
        let links = || self.shared.links.iter().map(|(_, link)| link);
        let unproven = self.unproven_neighbors(now).map(|n| n.address);
        let heard: BTreeSet<_> = links().map(|link| link.node()).chain(unproven).collect();
        let two_way: BTreeSet<_> = links()
            .filter(|l| l.is_two_way())
            .map(|l| l.node())
            .collect();
        let routes = self.olsr.routes();
        let strangers = self
            .strangers
            .iter(now)
            .map(|(&from, &reason)| report::Stranger {
                from,
                reason: <&str>::from(reason).to_owned(),
            });
        report::Status {
            address: self.me,
            prefix_length: self.config.address.prefix_len(),
            address6: self.addresses.address6(self.me),
            name: self.config.name.clone(),
            network: self.config.network.clone(),
            vni: self.vni,
            keyed: self.config.key.is_some(),
            roster_version: self.membership().map(|own| own.pages().number()),
            expelled: self.membership().is_some_and(|own| own.expelled),
            detour: self.config.detour,
            lmr: self.config.lmr,
            willingness: self.config.willingness,
            uptime_s: (now - self.started).as_secs_f64(),
            neighbors: two_way.len(),
            one_way_neighbors: heard.len() - two_way.len(),
            reachable: routes
                .graph
                .nodes()
                .filter_map(|node| routes.get(node))
                .count(),
            address_clash: self.olsr.rival(now).map(str::to_owned),
            strangers: strangers.collect(),
            air: self.air(now),
            counters: report::Counters {
                links_lost: self.shared.links.lost,
                broadcasts_missed: self.shared.links.missed,
                resent: self.datapath.counters.resent,
                rerouted: self.datapath.counters.rerouted,
                given_up: self.datapath.counters.given_up,
                marked: self.datapath.counters.marked,
                ..self.counters
            },
            drops: self
                .drops
                .iter()
                .map(|(name, n)| (name.to_owned(), n))
                .collect(),
            tables: self.table_sizes(now),
        }
    }

    fn air(&self, now: Time) -> Vec<report::Air> {
        let describe = |(id, account): (InterfaceId, &Account)| report::Air {
            interface: self.interfaces.name(id).to_owned(),
            nodes: self.shared.links.crowd(now, id).nodes.into(),
            share: account.sent_share(now) + account.heard_share(now),
            own_share: account.sent_share(now),
            own_budget: account.share(),
            crowded: account.is_crowded(now),
        };
        let accounts = self.shared.outbox.accounts();
        let shared = accounts.filter(|&(id, _)| id != InterfaceId::PEERS);
        shared.map(describe).collect()
    }

    fn table_sizes(&self, now: Time) -> BTreeMap<String, usize> {
        let sizes = [
            ("neighbors", self.olsr.neighborhood().len()),
            ("topology", self.olsr.database().len()),
            ("prefixes", self.addresses.prefixes().count()),
            ("detours", self.detours.len()),
            ("strangers", self.strangers.len()),
        ];
        let sizes = sizes.into_iter().chain(self.lbsr.table_sizes());
        let sizes = sizes.chain(self.seal.iter().flat_map(Seal::table_sizes));
        let sizes = sizes.chain(self.shared.links.table_sizes());
        let sizes = sizes.chain(self.datapath.table_sizes());
        let tunnels = self.member_network.iter().map(|it| &it.members.tunnels);
        let sizes = sizes.chain(tunnels.flat_map(|tunnels| tunnels.table_sizes()));
        let sizes = sizes.chain(self.loops.table_sizes());
        let sizes = sizes.chain(self.odmrp.table_sizes(now));
        sizes.map(|(name, len)| (name.to_owned(), len)).collect()
    }

    pub(crate) fn neighbors(&self, now: Time) -> Vec<report::Neighbor> {
        let neighborhood = self.olsr.neighborhood();
        let neighbors = self.shared.links.iter().map(|(id, link)| {
            let (node, measured) = (link.node(), link.measured());
            report::Neighbor {
                address: node,
                name: self.name(node),
                interface: self.interfaces.name(id.interface).to_owned(),
                underlay: id.remote,
                state: match (link.is_two_way(), link.is_silent()) {
                    (false, _) => LinkState::OneWay,
                    (true, true) => LinkState::Silent,
                    (true, false) => LinkState::TwoWay,
                },
                lq: measured.inbound(),
                nlq: measured.outbound(),
                etx: link.is_two_way().then(|| measured.etx()),
                cost: link.advertised().map(Quality::etx),
                path: report::Path {
                    time_cost: link.metric().map(|metric| metric.cost.units()),
                    rate: link.rate(now),
                    rtt_ms: link.rtt().smoothed().map(|rtt| rtt.as_secs_f64() * 1e3),
                    mtu: Some(self.interfaces.max_datagram(id.into(), &self.shared.links)),
                    chosen: self
                        .shared
                        .links
                        .best(node)
                        .is_some_and(|best| best.0 == id),
                },
                willingness: neighborhood.get(node).map_or(0, |n| n.willingness),
                mpr: neighborhood.is_mpr(node),
                mpr_selector: neighborhood.is_selector(node),
                congested: link.congested_until(now).is_some(),
                last_heard_s: (now - link.last_heard()).as_secs_f64(),
            }
        });
        let mut neighbors: Vec<_> = neighbors.chain(self.unproven_neighbors(now)).collect();
        neighbors.sort_by_key(|neighbor| (neighbor.address, neighbor.underlay));
        neighbors.dedup_by(|a, b| {
            (a.address, a.underlay, &a.interface) == (b.address, b.underlay, &b.interface)
        });
        neighbors
    }

    pub(crate) fn routes(&self, now: Time) -> Vec<report::Route> {
        let routes = self.olsr.routes();
        let nodes: BTreeSet<_> = routes.graph.nodes().collect();
        let to_nodes = nodes
            .into_iter()
            .map(|n| (n.to_string(), n, RouteKind::Olsr));
        let to_prefixes = self.prefix_destinations();
        let describe = |(destination, node, kind)| {
            let (route, path) = (routes.get(node)?, routes.path(node));
            Some(report::Route {
                destination,
                node,
                name: self.name(node),
                kind,
                next_hop: route.next_hop,
                hops: path.len(),
                cost: Some(routes.etx(node)),
                time_cost: Some(route.cost as f64 / Cost::UNIT as f64),
                centre: routes.centre(node),
                path,
            })
        };
        let by_olsr = to_nodes.chain(to_prefixes).filter_map(describe);
        by_olsr.chain(self.source_routes(now)).collect()
    }

    pub(super) fn prefix_destinations(&self) -> impl Iterator<Item = (String, NodeId, RouteKind)> {
        self.addresses
            .prefixes()
            .map(|(prefix, owner)| match owner.alias {
                true => (prefix.addr().to_string(), owner.node, RouteKind::Alias),
                false => (prefix.to_string(), owner.node, RouteKind::Gateway),
            })
    }

    /// The next hop towards a node, cheaply.
    pub(crate) fn next_hop(&self, to: NodeId) -> Option<NodeId> {
        self.olsr.routes().get(to).map(|route| route.next_hop)
    }

    /// The links known to be congested or silent, each with whether it is silent and its centre.
    fn avoided(&self, now: Time) -> BTreeMap<(NodeId, NodeId), (bool, Option<NodeId>)> {
        let own = self.shared.links.iter().map(|(_, link)| link);
        let own = own.filter(|link| link.is_silent() || link.congested_until(now).is_some());
        let own = own.map(|link| ((self.me, link.node()), (link.is_silent(), None)));
        let marked = self.detours.marks(now).map(|mark| {
            let silent = mark.is_silent();
            (
                (mark.from, mark.to),
                (silent, (!silent).then_some(mark.centre)),
            )
        });
        own.chain(marked).collect()
    }

    pub(crate) fn detours(&self, now: Time) -> report::Detours {
        let links = self.avoided(now).into_iter();
        let links = links.map(|((source, target), (silent, centre))| report::AvoidedLink {
            source,
            source_name: self.name(source),
            target,
            target_name: self.name(target),
            silent,
            centre,
        });
        let paths = self.detours.plans().map(|(to, plan)| report::DetourPath {
            destination: to,
            name: self.name(to),
            path: plan.path.clone(),
        });
        let routes = self.olsr.routes();
        let pair = |node: NodeId| Some((routes.get(node)?.next_hop, routes.centre(node)?));
        let pairs: BTreeSet<_> = routes.graph.nodes().filter_map(pair).collect();
        let tables = pairs.into_iter().map(|(next_hop, centre)| {
            let Entry { first, second } = Entry::compute(&routes.graph, self.me, next_hop, centre);
            report::DetourEntry {
                next_hop,
                centre,
                first,
                second,
            }
        });
        report::Detours {
            mode: self.config.detour,
            detoured: self.counters.detoured,
            links: links.collect(),
            paths: paths.collect(),
            tables: tables.collect(),
        }
    }

    pub(crate) fn topology(&self, now: Time) -> report::Topology {
        let graph = &self.olsr.routes().graph;
        let avoided = self.avoided(now);
        let link = |source: NodeId, target: NodeId, quality: Quality| report::TopologyLink {
            source,
            target,
            cost: if quality.lq == 0 {
                quality.outbound().recip()
            } else {
                quality.etx()
            },
            forward: quality.outbound(),
            backward: quality.inbound(),
            one_way: quality.lq == 0,
            congested: avoided
                .get(&(source, target))
                .is_some_and(|&(silent, _)| !silent),
        };
        let mut nodes: BTreeSet<_> = graph.nodes().collect();
        let from = |&source: &NodeId| {
            graph
                .links(source)
                .map(move |(to, m)| link(source, to, m.quality))
        };
        let mut links: Vec<_> = nodes.iter().flat_map(from).collect();
        for (_, heard) in self.shared.links.iter().filter(|(_, l)| !l.is_two_way()) {
            let nlq = heard.measured().lq;
            links.push(link(heard.node(), self.me, Quality { lq: 0, nlq }));
            nodes.insert(heard.node());
        }
        // A node that only a source route reaches has a name, though none of its links is known.
        nodes.extend(self.lbsr.ways(now).map(|(node, _)| node));
        let nodes = nodes.into_iter().map(|node| {
            let prefixes = self
                .olsr
                .database()
                .get(node)
                .into_iter()
                .flat_map(|r| r.prefixes());
            report::TopologyNode {
                address: node,
                address6: self.addresses.address6(node),
                name: self.name(node),
                announces: prefixes.filter(|&(_, alias)| !alias).map(|p| p.0).collect(),
            }
        });
        report::Topology {
            address: self.me,
            nodes: nodes.collect(),
            links,
        }
    }
}
