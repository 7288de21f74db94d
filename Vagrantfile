Vagrant.configure("2") do |config|
  # Published for x86-64 and ARM. Vagrant picks the architecture from version 2.4 on.
  config.vm.box = "bento/ubuntu-24.04"
  config.vm.hostname = "testbed"

  config.vm.provider "virtualbox" do |vm|
    vm.cpus = 2
    vm.memory = 4096
  end
  config.vm.provider "parallels" do |vm|
    vm.cpus = 2
    vm.memory = 4096
  end
  config.vm.provider "vmware_desktop" do |vm|
    vm.vmx["numvcpus"] = "2"
    vm.vmx["memsize"] = "4096"
  end

  # The virtual environment stays out of the shared folder, which may not support symbolic links.
  config.vm.provision "shell", privileged: false, inline: <<~SHELL
    set -e
    grep -q VENV= ~/.profile || printf '%s\\n' 'export VENV=$HOME/venv' 'PATH=$VENV/bin:$PATH' 'cd /vagrant' >>~/.profile
    VENV=$HOME/venv bash /vagrant/scripts/setup.sh
  SHELL

  config.vm.post_up_message = "Run `vagrant ssh`, then `make experiment`. Reports appear in results/ on this machine too."
end
