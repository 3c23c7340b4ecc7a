# shellcheck shell=bash
# The radio-like medium: one bridge, with a port per host. An nftables chain per directed link
# decides which frames pass, and a queue on the receiver's port limits their rate.
#
# $LAB/links/FROM-TO holds the loss that a link was declared with, and $LAB/rates/TO/FROM a rate in
# bit/s. The FROM named _all stands for every sender that has no rate of its own.

source "${BASH_SOURCE[0]%/*}/topology.sh"

# About what a Wi-Fi driver holds. Slow links still get room for three full frames.
readonly queue_ms=50 least_queue_bytes=4542

# Prints the ip commands that plug a host in.
port_commands() {
    local mac
    printf -v mac '02:00:00:00:00:%02x' "${host_number[$1]}"
    echo "netns add $1"
    echo "link add p-$1 type veth peer name eth0 address $mac netns $1"
    echo "link set p-$1 master air up"
}

# Prints the nft commands that let FROM reach TO, losing LOSS thousandths of the frames.
link_commands() {
    local chain=l-$1-$2
    echo "add chain bridge air $chain"
    echo "flush chain bridge air $chain"
    case $3 in
        0) echo "add rule bridge air $chain accept" ;;
        1000) ;;
        *) echo "add rule bridge air $chain numgen random mod 1000 >= $3 accept" ;;
    esac
    echo "add element bridge air links { \"p-$1\" . \"p-$2\" : jump $chain }"
}

# Prints the tc commands that apply a host's receiving rates. The queues of a port that is not
# throttled are never made, so that its frames take the kernel's shortest path.
rate_commands() {
    local port=p-$1 file from class rate bytes
    [[ $(tc qdisc show dev "$port") != *htb* ]] || echo "qdisc del dev $port root"
    set -- "$LAB/rates/$1"/*
    [[ -e $1 ]] || return 0
    echo "qdisc add dev $port root handle 1000: htb default ff"
    for file; do
        from=${file##*/} rate=$(<"$file") class=ff
        if [[ $from != _all ]]; then
            printf -v class %x "$(<"$LAB/hosts/$from/number")"
            # The last byte of the source address, at a negative offset from the network header.
            echo "filter add dev $port parent 1000: protocol all prio 1" \
                "u32 match u8 0x$class 0xff at -3 flowid 1000:$class"
        fi
        bytes=$((rate * queue_ms / 8000))
        ((bytes > least_queue_bytes)) || bytes=$least_queue_bytes
        echo "class add dev $port parent 1000: classid 1000:$class htb rate ${rate}bit quantum 1514"
        echo "qdisc add dev $port parent 1000:$class bfifo limit $bytes"
    done
}

make_medium() {
    local host link
    # The medium itself must stay silent, and must not reassemble or filter what it carries.
    sysctl -qe net.ipv6.conf.default.disable_ipv6=1 net.bridge.bridge-nf-call-{ip,ip6,arp}tables=0
    {
        echo "link set lo up"
        echo "link add air up type bridge mcast_snooping 0"
        for host in "${host_names[@]}"; do port_commands "$host"; done
    } | ip -batch -
    mkdir -p "$LAB/links" "${host_names[@]/#/$LAB/rates/}"
    {
        echo "add table bridge air"
        echo "add map bridge air links { type ifname . ifname : verdict; }"
        echo "add chain bridge air pass { type filter hook forward priority 0; policy drop; }"
        echo "add rule bridge air pass iifname . oifname vmap @links"
        for link in "${!link_loss[@]}"; do
            echo "${link_loss[$link]}" >"$LAB/links/${link/ /-}"
            link_commands "${link% *}" "${link#* }" "${link_loss[$link]}"
        done
    } | nft -f -
}

# set_rate FROM TO [BITS]: with no rate, lifts the limit.
set_rate() {
    if [[ ${3-} ]]; then
        echo "$3" >"$LAB/rates/$2/$1"
        split_batches
    else
        rm -f "$LAB/rates/$2/$1"
    fi
    rate_commands "$2" | tc -batch -
}

# set_loss FROM TO LOSS
set_loss() {
    (($3 % 1000 == 0)) || split_batches
    link_commands "$@" | nft -f -
}

# Makes hosts send single, checksummed frames, as a radio does. A segmentation offload batch would
# otherwise be lost, queued and captured as one frame.
split_batches() {
    local host
    [[ ! -e $LAB/split ]] || return 0
    for host in $(<"$LAB/names"); do
        ip -n "$host" link set eth0 gso_max_segs 1
        ip netns exec "$host" ethtool -K eth0 tx off >/dev/null
    done
    : >"$LAB/split"
}

# Applies the losses and rates of the topology file, once the hosts exist.
impair_as_declared() {
    local host link
    for link in "${!link_loss[@]}"; do
        ((${link_loss[$link]} % 1000 == 0)) || split_batches
        [[ -z ${link_rate[$link]-} ]] || set_rate "${link% *}" "${link#* }" "${link_rate[$link]}"
    done
    for host in "${!host_rate[@]}"; do set_rate _all "$host" "${host_rate[$host]}"; done
}
