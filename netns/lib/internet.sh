# shellcheck shell=bash
# A test's own small Internet: a host named net, which routes between uplinks and answers at
# $site and $site6.

source "${BASH_SOURCE[0]%/*}/test.sh"

# shellcheck disable=SC2034 # The tests use them.
readonly site=203.0.113.1 site6=2001:db8:ffff::1

start_internet() {
    ip -n net address add $site/32 dev lo
    ip -n net address add $site6/128 dev lo
    on net sysctl -q net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
}

# uplink HOST N: gives the host the addresses 198.18.N.2 and 2001:db8:N::2, and default routes.
uplink() {
    cable "$1" "198.18.$2.2/24" net "198.18.$2.1/24"
    ip -n "$1" address add "2001:db8:$2::2/64" dev to-net nodad
    ip -n net address add "2001:db8:$2::1/64" dev "to-$1" nodad
    ip -n "$1" route add default via "198.18.$2.1"
    ip -n "$1" route add default via "2001:db8:$2::1"
}

# masquerade HOST: makes it a NAT to its uplink.
masquerade() {
    on "$1" sysctl -q net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
    on "$1" nft 'table inet nat { chain out { type nat hook postrouting priority 100
        oifname to-net masquerade; }; }'
}

# leaves_by HOST DESTINATION DEVICE
leaves_by() {
    [[ $(ip -n "$1" -json route get "$2" 2>/dev/null | jq -r '.[0].dev') == "$3" ]]
}

# Everything that decides where a host's packets go.
routing_state() {
    local family
    for family in -4 -6; do
        ip -n "$1" $family rule
        ip -n "$1" $family route show table all
    done
}

# timed WHAT STRICT GENEROUS COMMAND...: how long it takes until the command succeeds.
timed() {
    local began
    began=$(now_ms)
    within "$3" "${@:4}" || die "not so within $3 s: $1"
    expect_time "$1" "$(since "$began")" "$2" $(($3 + 2))
}
