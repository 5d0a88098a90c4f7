# The two hosts with their taps running, and a router that drops. The shell is on web.
. "$STAGES/network.sh"
host web 1
host db 2
drop_every 20 'icmp type echo-request'
cat >dropsketch.yaml <<'END'
sketch: {victims: 100}
hosts:
  web: {address: "p4runtime://10.1.0.2:9559", interface: eth0}
  db: {address: "p4runtime://10.2.0.2:9559", interface: eth0}
END
for name in web db; do
    on $name "exec dropsketch tap -c ../home/dropsketch.yaml --listen 0.0.0.0:9559 --insecure" 2>$name.log &
    until grep -qs serving $name.log; do sleep 0.05; done
    grep -q 'counting in the kernel' $name.log || { cat $name.log; exit 1; }
done
on web 'exec ping -q -i 0.01 10.2.0.2' >/dev/null &

dropsketch() {
    nsenter --net=/run/netns/web bash -c 'echo $$ >pid; exec dropsketch "$@"' - "$@"
}

some_loss() {
    until grep -q '"lost":' loss.jsonl; do sleep 0.05; done
}

kill_watch() {
    kill -9 "$(cat pid)"
    while kill -0 "$(cat pid)"; do sleep 0.05; done
}
