# shellcheck shell=bash
# boot: systemd
#
# The Debian package's service, on an ad-hoc network with two daemons that root started: keyed, as a
# member, as the founder, and open. Give `run` the package. If it is also given one named
# released.deb, the keyed service starts from that and is upgraded.
source lib.sh

for n in 1 2; do join_cell $n; done
# The service runs in the first namespace, so that takes the place of n0.
ip netns exec n0 iw phy phy0 set netns 1 || exit
mount --bind /proc/1/ns/net /run/netns/n0
join_cell 0 || exit

service_holds() { [[ $(ukai "$1" --json 2>/dev/null | jq "$2") == true ]]; }
own_address() { ukai status --json | jq -r .address; }
answers() { on "$1" ping -nq -c 1 -W 1 "$2" >/dev/null 2>&1; }
is_unprivileged() { (($(ps -o uid= -p "$(systemctl show -P MainPID ukai)") > 0)); }
resolves() { getent hosts "$1.ukai.internal" >/dev/null; }
restart() {
    systemctl reset-failed ukai 2>/dev/null
    check "$1" systemctl restart ukai
    eventually 'it answers' service_holds status true || { journalctl -n 15 -u ukai --no-pager && give_up; }
}

# admit INVITE-COMMAND N JOIN-FLAG...
admit() {
    local invitation
    : >code
    $1 >code 2>invite.log &
    invitation=$!
    within 20 test -s code
    check "n$2 joins" on "$2" ukai join "$(head -n 1 code)" --name "n$2" "${@:3}" || kill $invitation
    wait $invitation
}

echo '== Keyed'
if [[ -e released.deb ]]; then dpkg -i released.deb; else dpkg -i ukai_*.deb; fi >/dev/null
check 'with neither key nor membership it does not start' fails systemctl start ukai
(umask 077 && ukai keygen >key)
install -m 600 key /etc/ukai/key
check 'with a key it starts' systemctl enable --now ukai
eventually 'it is keyed' service_holds status .keyed
first=$(own_address)
dpkg -i ukai_*.deb >/dev/null
eventually 'it keeps its address over an upgrade' service_holds status ".keyed and .address == \"$first\""
check 'it runs the new binary' test "/proc/$(systemctl show -P MainPID ukai)/exe" -ef /usr/bin/ukai
check 'it is not root' is_unprivileged
start 1 --key-file key --name n1 --address 10.157.0.2/16 --dns off
eventually 'it reaches n1' reaches 0 1 || give_up
eventually 'names resolve' resolves n1
stop 1
: >/etc/ukai/key
systemctl restart ukai 2>/dev/null &
eventually 'an empty key is an error' sh -c 'journalctl -t ukai | grep -q "is empty"'
systemctl stop ukai
rm /etc/ukai/key

# The state directory now belongs to the service's user, and `join` writes to it as root.
echo '== A member, whose founder root started'
on 1 ukai create --network club --name n1 --state-dir state1 >/dev/null
start 1 --dns off
eventually 'the founder runs' holds 1 status true
founder=$(ask 1 status .address | jq -r .)
admit 'tell 1 invite' 0
restart 'the service starts'
check 'it is not root' is_unprivileged
eventually 'it reaches the founder' answers 0 "$founder"
eventually 'names resolve' resolves n1
member=$(own_address)
check 'the founder expels it' tell 1 expel n0
eventually 'it knows' service_holds status .expelled
check 'the founder refuses it' fails answers 0 "$founder"
stop 1
restart 'the service restarts'
check 'it still knows' service_holds status .expelled
start 1 --dns off
eventually 'the founder restarts, and has stored the roster' holds 1 members 'map(.name) == ["n1"]'
check 'it does not reach the expelled' fails answers 1 "$member"
systemctl stop ukai
admit 'tell 1 invite' 0
restart 'the service starts after a new invitation'
eventually 'it reaches the founder again' answers 0 "$founder"
systemctl stop ukai
stop 1

echo '== The founder, on a machine where the service has never run'
rm -r /var/lib/ukai /var/lib/private/ukai state1
ukai create --network team --name n0 >/dev/null
restart 'the service starts'
founder=$(own_address)
for n in 1 2; do
    admit 'ukai invite' $n --state-dir state$n
    start $n --dns off
    eventually "n$n reaches the founder" answers $n "$founder"
done
other=$(ask 1 status .address | jq -r .)
eventually 'n2 reaches n1' answers 2 "$other"
check 'an ordinary user cannot expel' fails setpriv --reuid 1000 --regid 1000 --clear-groups ukai expel n2
check 'root expels n2' ukai expel n2
eventually 'n2 knows' holds 2 status .expelled
check 'the founder refuses n2' fails answers 2 "$founder"
check 'n1 refuses n2' fails answers 2 "$other"
eventually 'n1 still reaches the founder' answers 1 "$founder"
restart 'the service restarts'
check 'it has stored the roster' service_holds members 'map(.name) | sort == ["n0", "n1"]'
eventually 'n1 reaches it again' answers 1 "$founder"
check 'only its owner can read the membership' test "$(stat -c %a /var/lib/ukai/membership.json)" = 600
stop 1 2

echo '== A key wins over a membership'
install -m 600 key /etc/ukai/key
restart 'the service restarts'
check 'it is keyed' service_holds status '.keyed and .roster_version == null'
rm /etc/ukai/key /var/lib/ukai/membership.json

echo "== Open, by the manual's override"
install -Dm644 /dev/stdin /etc/systemd/system/ukai.service.d/override.conf <<END
[Unit]
AssertPathExists=

[Service]
LoadCredential=
ExecStart=
ExecStart=/usr/bin/ukai up --config /etc/ukai/ukai.toml --open
END
systemctl daemon-reload
restart 'the service restarts'
check 'it is open' service_holds status '.keyed == false'
((failures == 0)) || journalctl -u ukai --no-pager
finish
