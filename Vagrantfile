# The box comes from its publisher, not from Vagrant's registry. To use another, set TESTBED_BOX to its name
# and, unless Vagrant already has it, TESTBED_BOX_URL to its address. On ARM, a container stands in for the box.
UBUNTU_BOX = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
own_box, own_url = ENV.values_at("TESTBED_BOX", "TESTBED_BOX_URL").map { |text| text unless text.to_s.empty? }
on_arm = RbConfig::CONFIG["host_cpu"].match?(/arm|aarch64/) ||
         (RUBY_PLATFORM.include?("darwin") && `sysctl -n machdep.cpu.brand_string`.include?("Apple"))

Vagrant.configure("2") do |config|
  config.vm.box = own_box || (own_url ? "testbed-#{File.basename(own_url, ".box")}" : "ubuntu-22.04-cloud")
  config.vm.box_url = own_url || (UBUNTU_BOX unless own_box)
  config.vm.hostname = "testbed"

  # Vagrant takes the first provider named here that the machine has.
  config.vm.provider "docker" if on_arm && !own_box && !own_url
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
  config.vm.provider "docker" do |container, override|
    override.vm.box = override.vm.box_url = nil
    container.build_dir = "scripts"
    # Vagrant replaces this well-known key with one of its own at the first login.
    container.build_args = ["--build-arg", "SSH_KEYS=#{Vagrant.source_root.join("keys", "vagrant.pub").read}"]
    container.create_args = ["--privileged", "--init"] # for namespaces and tc
    container.has_ssh = true
  end

  # The virtual environment stays out of the shared folder, which may not support symbolic links.
  config.vm.provision "shell", privileged: false, inline: <<~SHELL
    set -e
    grep -q VENV= ~/.profile || printf '%s\\n' 'export VENV=$HOME/venv' 'PATH=$VENV/bin:$PATH' 'cd /vagrant' >>~/.profile
    VENV=$HOME/venv bash /vagrant/scripts/setup.sh
  SHELL

  config.vm.post_up_message = "Run `vagrant ssh`, then `make experiment`. Reports appear in results/ on this machine too."
end
