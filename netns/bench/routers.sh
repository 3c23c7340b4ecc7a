# shellcheck shell=bash
# Starts each contender on every host of an idle lab, with its defaults wherever it has any.
# Afterwards a host's name resolves to its address in that contender's network.

source "${BASH_SOURCE[0]%/*}/../lib/scene.sh"

forward_on() {
    on "$1" sysctl -q net.ipv4.ip_forward=1 net.ipv4.conf.{all,eth0}.{send_redirects,rp_filter}=0
}

start_ukai-open() {
    lab start
}

start_ukai-keyed() {
    (umask 077 && ukai keygen >"$LAB/key")
    lab start
}

# The last release, keyed, which $UKAI_RELEASED names.
start_ukai-released() {
    mkdir released
    ln -s "$UKAI_RELEASED" released/ukai
    PATH=$PWD/released:$PATH start_ukai-keyed
}

start_ukai-members() {
    source "$checkout/netns/lib/members.sh"
    enrol_hosts
    lab start
}

# Static routes, for the line a -- b -- c only.
start_kernel() {
    local host
    for host in a b c; do ip -n $host address add "$(lab address $host)" dev lo; done
    for host in a c; do
        ip -n $host route add 10.157.0.0/16 via 192.168.77.2 src "$(lab address $host)"
        ip -n b route add "$(lab address $host)" dev eth0 src "$(lab address b)"
    done
    forward_on b
}

# b is the hub, for the line a -- b -- c only.
start_wireguard-go() {
    local host
    for host in a b c; do
        (umask 077 && wg genkey >$host.key)
        lab spawn $host "${WIREGUARD_GO:-wireguard-go}" -f wg0
        within 10 on $host wg set wg0 listen-port 51820 private-key $host.key 2>/dev/null
        ip -n $host address add "$(lab address $host)/16" dev wg0
        ip -n $host link set wg0 up
    done
    for host in a c; do
        on $host wg set wg0 peer "$(wg pubkey <b.key)" endpoint b.radio:51820 allowed-ips 10.157.0.0/16
        on b wg set wg0 peer "$(wg pubkey <$host.key)" endpoint $host.radio:51820 \
            allowed-ips "$(lab address $host)"
    done
    forward_on b
}

start_yggdrasil() {
    local host names
    names=$(grep -v ^10.157 /etc/hosts)
    for host in $(lab hosts); do
        yggdrasil -genconf -json | jq '.AdminListen = "none"' >"$host.conf"
        names+=$'\n'"$(yggdrasil -useconffile "$host.conf" -address) $host"
    done
    echo "$names" >/etc/hosts
    for host in $(lab hosts); do lab spawn "$host" yggdrasil -useconffile "$host.conf"; done
}

start_babeld() {
    local host
    for host in $(lab hosts); do
        ip -n "$host" address add "$(lab address "$host")" dev lo
        forward_on "$host"
        printf '%s\n' 'interface eth0 type wireless' 'redistribute local ip 10.157.0.0/16 allow' \
            'redistribute local deny' "install pref-src $(lab address "$host")" >"$host.conf"
    done
    for host in $(lab hosts); do lab spawn "$host" babeld -c "$host.conf" -I '' -S ''; done
}

# Some contenders speak over IPv6 link-local addresses, so none starts before those are usable.
start_contender() {
    local host
    for host in $(lab hosts); do await_link_local "$host"; done
    "start_$1"
}
