# For Vagrant's Docker provider: only what `vagrant ssh` needs. The Vagrantfile installs the rest.
FROM debian:13
ARG SSH_KEYS
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends openssh-server sudo \
    && useradd --create-home --shell /bin/bash vagrant \
    && echo 'vagrant ALL=(ALL) NOPASSWD:ALL' >/etc/sudoers.d/vagrant \
    && mkdir -p /run/sshd /home/vagrant/.ssh \
    && printf '%s\n' "$SSH_KEYS" >/home/vagrant/.ssh/authorized_keys \
    && chown -R vagrant: /home/vagrant/.ssh
CMD ["/usr/sbin/sshd", "-D", "-e"]
